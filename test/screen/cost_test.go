//go:build long || interop

package screen

import (
	"fmt"
	"image"
	"testing"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// slideShow returns the octets that the whole LAN carries for some slides. Each is awaited, so
// that every run sends the same pictures, however busy the machine is.
func slideShow(t *testing.T, site *rig.Site, p *presenter, pupils []*pupil) float64 {
	slide := func() {
		p.Write(image.Rectangle{Max: size})
		p.Photograph(window)
		awaitExact(t, p, pupils...)
	}
	slide() // the newcomers' first picture is not counted
	before := site.LAN.Sent()
	for range 4 {
		slide()
	}
	return float64(site.LAN.Sent() - before)
}

func TestThreeViewingHostsCostLittleMoreThanOne(t *testing.T) {
	t.Parallel()
	site := rig.NewSite(t, rig.Shape{-1})
	top := site.Gateways[0]
	p := present(t, top.Host, 1)
	var pupils []*pupil
	costWith := func(hosts int) float64 {
		for len(pupils) < hosts {
			pupils = append(pupils, watch(t, site.LAN.AddHost(fmt.Sprint("pupil", len(pupils))), overMAP(top)...))
		}
		return slideShow(t, site, p, pupils)
	}
	one := costWith(1)
	three := costWith(3)
	t.Logf("one host costs %.0f octets, and three %.3f times that", one, three/one)
	if three > 1.25*one {
		t.Error("that is over 1.25")
	}
}
