//go:build interop

package screens

import (
	"context"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"net"
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/mapgw/mapgw/internal/services/screen/picture"
	"github.com/mapgw/mapgw/internal/services/screen/viewer"
	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

func present(t *testing.T, p *picture.Picture, m *image.RGBA) {
	rig.Must(t, p.Resize(m.Rect.Size()))
	p.Draw(m)
	p.Commit()
}

// scroll moves a picture up, and returns the result.
func scroll(p *picture.Picture) *image.RGBA {
	p.Move(p.Frame().Bounds(), image.Pt(0, 17))
	p.Commit()
	return p.Frame().Image()
}

func TestThePageAsksReconnectsAndFitsAPhone(t *testing.T) {
	const long = "pässword of more than eight bytes"
	h := lab.New(t).AddHost("host")
	p := picture.New()
	p.SetName("<b>Room 4</b>")
	card := testCard(image.Pt(701, 403), 1)
	present(t, p, card)
	server := viewer.NewServer(p, viewer.Config{Password: long})
	stop := serveIn(t, h, webAddress, server.ServeWeb)

	b := startBrowser(t, h)
	page := b.watcher("the page")
	run(b, chromedp.Navigate("http://"+webAddress))
	b.awaitText("needs a password")
	b.logIn("wrong")
	b.awaitText("The password is wrong")
	b.logIn(long)
	awaitExact(t, "after the password", card, page)
	b.await(`document.title === "<b>Room 4</b>"`)
	awaitExact(t, "after scrolling", scroll(p), page)

	stop()
	b.awaitText("Trying again")
	white := image.NewRGBA(image.Rect(0, 0, 1920, 1080))
	draw.Draw(white, white.Rect, image.White, image.Point{}, draw.Src)
	present(t, p, white)
	serveIn(t, h, webAddress, server.ServeWeb)
	b.await(`document.getElementById("dialog").hidden`)

	run(b, chromedp.EmulateViewport(384, 800, chromedp.EmulateMobile, chromedp.EmulateTouch))
	b.await(`innerWidth === 384 && document.documentElement.scrollWidth === 384`)
	var lit image.Rectangle
	shot := b.screenshot()
	for y := range 700 { // above the buttons
		for x := range 384 {
			if shot.RGBAAt(x, y) == (color.RGBA{0xff, 0xff, 0xff, 0xff}) {
				lit = lit.Union(image.Rect(x, y, x+1, y+1))
			}
		}
	}
	if want := image.Rect(0, 292, 384, 508); lit != want {
		t.Errorf("on a phone the screen covers %v, want %v", lit, want)
	}
}

func TestOnlyAListedSiteOpensTheWebSocket(t *testing.T) {
	h := lab.New(t).AddHost("host")
	server := viewer.NewServer(picture.New(), viewer.Config{Origins: []string{"http://listed.test:8000"}})
	serveIn(t, h, webAddress, server.ServeWeb)
	serveIn(t, h, "127.0.0.1:8000", func(ctx context.Context, listener net.Listener) error {
		site := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") })}
		context.AfterFunc(ctx, func() { site.Close() })
		_ = site.Serve(listener) // ends with Close
		return nil
	})
	b := startBrowser(t, h)
	for site, want := range map[string]string{"listed.test": "open", "other.test": "error"} {
		run(b, chromedp.Navigate("http://"+site+":8000"))
		run(b, chromedp.Evaluate[int](fmt.Sprintf(
			`{ const s = new WebSocket("ws://%s"); s.onopen = s.onerror = (e) => { window.outcome ??= e.type; }; } 0`, webAddress)))
		b.await(fmt.Sprintf("window.outcome === %q", want))
	}
	run(b, chromedp.Navigate("http://rebound.test:5800"))
	b.awaitText(`does not answer to the name "rebound.test"`)
}
