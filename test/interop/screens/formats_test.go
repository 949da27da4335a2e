//go:build interop

package screens

import (
	"image"
	"testing"

	"github.com/mapgw/mapgw/internal/services/screen/picture"
	"github.com/mapgw/mapgw/internal/services/screen/viewer"
	"github.com/mapgw/mapgw/internal/testbed/lab"
)

func TestStockViewersDecodeEachEncodingAndFormat(t *testing.T) {
	h := lab.New(t).AddHost("host")
	p := picture.New()
	size := image.Pt(701, 403)
	card := testCard(size, 1)
	present(t, p, card)
	serveIn(t, h, vncAddress, viewer.NewServer(p, viewer.Config{}).ServeVNC)

	tiger := func(encoding string, flags ...string) watcher {
		return startTigerVNC(t, h, append(flags, "-AutoSelect=0", "-PreferredEncoding="+encoding)...)
	}
	fullColour := []watcher{tiger("ZRLE"), tiger("Raw"), startTightVNC(t, h, size, "-encodings", "tight copyrect")}
	fewColours := []watcher{
		tiger("ZRLE", "-FullColor=0"), tiger("Tight", "-FullColor=0", "-LowColorLevel=0"),
		startTightVNC(t, h, size, "-bgr233", "-encodings", "tight"),
	}
	awaitExact(t, "in full colour", card, fullColour...)
	awaitExact(t, "after scrolling", scroll(p), fullColour...)

	// Every format has the eight colours whose primaries are off or full.
	for i, intensity := range card.Pix {
		card.Pix[i] = intensity >> 7 * 0xff
	}
	present(t, p, card)
	awaitExact(t, "in eight colours", card, fewColours...)
}
