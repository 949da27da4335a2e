//go:build interop

package screens

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"image/draw"
	"image/png"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

// A browser is Chromium with one tab, in a host. Every name under .test leads to its loopback.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func startBrowser(t *testing.T, h *lab.Host) browser {
	nsenter := command(t, "nsenter", fmt.Sprintf("--net=/proc/%d/fd/%d", os.Getpid(), h.Namespace()))
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath(command(t, "chromium").Path), chromedp.DisableGPU,
		chromedp.Flag("disable-component-update", true), chromedp.Flag("force-color-profile", "srgb"),
		chromedp.Flag("host-resolver-rules", "MAP *.test 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.ModifyCmdFunc(func(cmd *exec.Cmd) {
			cmd.Path = nsenter.Path
			cmd.Args = slices.Concat(nsenter.Args, cmd.Args)
			cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		}))
	ctx, stopProcess := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stopProcess)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	// The first action starts the process, which lives as long as its context.
	rig.Must(t, chromedp.Do(ctx, chromedp.EmulateViewport(800, 600)))
	return browser{t, ctx}
}

func run[T any](b browser, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, lab.Patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	rig.Must(b.t, err)
	return result
}

func (b browser) await(condition string) {
	b.t.Helper()
	lab.Eventually(b.t, condition, func() bool { return run(b, chromedp.Evaluate[bool]("Boolean("+condition+")")) })
}

func (b browser) awaitText(text string) {
	b.t.Helper()
	b.await(fmt.Sprintf("document.body.innerText.includes(%q)", text))
}

func (b browser) logIn(password string) {
	b.t.Helper()
	b.await(`document.activeElement.type === "password"`)
	run(b, chromedp.SendKeys("#password", password+"\r"))
}

func (b browser) screenshot() *image.RGBA {
	shot, err := png.Decode(bytes.NewReader(run(b, chromedp.CaptureScreenshot())))
	rig.Must(b.t, err)
	m := image.NewRGBA(shot.Bounds())
	draw.Draw(m, m.Rect, shot, image.Point{}, draw.Src)
	return m
}

// watcher gives the window the screen's size, at which the page does not scale it.
func (b browser) watcher(name string) watcher {
	return watcher{name: name, look: func(size image.Point) *image.RGBA {
		run(b, chromedp.EmulateViewport(int64(size.X), int64(size.Y)))
		return b.screenshot()
	}}
}

func startChromium(t *testing.T, h *lab.Host) watcher {
	b := startBrowser(t, h)
	run(b, chromedp.Navigate("http://"+webAddress))
	b.logIn(password)
	return b.watcher("Chromium in " + h.Name)
}
