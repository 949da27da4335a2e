package picture

import (
	"image"
	"image/color"
	"image/draw"
)

// firstSize is the size before anyone has presented. A viewer that cannot resize keeps the size
// that it found, so this one has room for most screens.
var firstSize = image.Pt(1920, 1080)

const waitingName = "Waiting for a presenter"

var (
	waitingGround = color.RGBA{0x20, 0x24, 0x2b, 0xff}
	waitingInk    = color.RGBA{0x9a, 0xa4, 0xb2, 0xff}
	waitingWords  = []string{
		"#   #  ###      ####  ####  #####  #### ##### #   # ##### ##### #### ",
		"##  # #   #     #   # #   # #     #     #     ##  #   #   #     #   #",
		"##  # #   #     #   # #   # #     #     #     ##  #   #   #     #   #",
		"# # # #   #     ####  ####  ####   ###  ####  # # #   #   ####  #### ",
		"#  ## #   #     #     # #   #         # #     #  ##   #   #     # #  ",
		"#  ## #   #     #     #  #  #         # #     #  ##   #   #     #  # ",
		"#   #  ###      #     #   # ##### ####  ##### #   #   #   ##### #   #",
	}
)

// ShowWaiting replaces the pixels, the name and the pointer with a notice that no one presents.
// The size stays. Resize ends it.
func (p *Picture) ShowWaiting() {
	if p.waiting {
		return
	}
	p.waiting = true
	p.name = waitingName
	p.pointer = Pointer{}
	ground := plainRow(waitingGround)
	for i := range p.tiles {
		p.tiles[i] = plainTile(p.grid.Area(i), ground, p.number)
	}
	p.Draw(notice(p.grid.Size))
}

// notice returns the words in the middle of a picture, a quarter as wide as it.
func notice(size image.Point) *image.RGBA {
	dots := image.Pt(len(waitingWords[0]), len(waitingWords))
	scale := max(1, size.X/4/dots.X)
	corner := size.Sub(dots.Mul(scale)).Div(2)
	m := image.NewRGBA(image.Rectangle{Max: dots.Mul(scale)}.Add(corner))
	for y, line := range waitingWords {
		for x, dot := range line {
			colour := waitingGround
			if dot == '#' {
				colour = waitingInk
			}
			area := image.Rect(x*scale, y*scale, (x+1)*scale, (y+1)*scale).Add(corner)
			draw.Draw(m, area, image.NewUniform(colour), image.Point{}, draw.Src)
		}
	}
	return m
}
