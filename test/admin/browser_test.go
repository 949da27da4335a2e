//go:build system

package admin

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/mapgw/mapgw/internal/testbed/lab"
	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

var pictures = flag.String("pictures", "", "save screenshots in this `directory`")

// A browser is Chromium with one tab. Every name under .test leads to loopback.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func newBrowser(t *testing.T) browser {
	path, err := exec.LookPath("chromium")
	rig.Must(t, err)
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP *.test 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	ctx, stopProcess := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stopProcess)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	// The first action starts the process, which lives as long as its context.
	rig.Must(t, chromedp.Do(ctx, chromedp.EmulateViewport(1360, 760)))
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

// watchErrors returns what the page has thrown or the browser has refused since.
func (b browser) watchErrors() func() []string {
	run(b, chromedp.Evaluate[int](`
		window.errors = [];
		addEventListener("error", (e) => errors.push(e.message));
		addEventListener("unhandledrejection", (e) => errors.push(String(e.reason)));
		new ReportingObserver((all) => errors.push(...all.map((r) => JSON.stringify(r))), {buffered: true}).observe();
		0`))
	return func() []string { return run(b, chromedp.Evaluate[[]string]("errors")) }
}

// open loads the page, and fails the test at its end if the page has had an error.
func (b browser) open(url string) {
	b.t.Helper()
	run(b, chromedp.Navigate(url))
	errors := b.watchErrors()
	b.t.Cleanup(func() {
		if all := errors(); len(all) > 0 {
			b.t.Errorf("the page had errors: %q", all)
		}
	})
}

// await waits for an expression in which $ finds one element, and $$ a list of them.
func (b browser) await(format string, args ...any) {
	b.t.Helper()
	condition := fmt.Sprintf(format, args...)
	defer func() {
		if b.t.Failed() {
			b.picture("failed")
		}
	}()
	lab.Eventually(b.t, condition, func() bool {
		return run(b, chromedp.Evaluate[bool](`(($, $$) => Boolean(`+condition+`))((s) => document.querySelector(s), (s) => [...document.querySelectorAll(s)])`))
	})
}

func (b browser) awaitCount(selector string, n int) {
	b.t.Helper()
	b.await(`$$(%q).length === %d`, selector, n)
}

func (b browser) awaitText(selector, text string) {
	b.t.Helper()
	quoted, err := json.Marshal(text)
	rig.Must(b.t, err)
	b.await(`$$(%q).some((e) => e.checkVisibility() && e.textContent.includes(%s))`, selector, quoted)
}

func (b browser) prefer(scheme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	rig.Must(b.t, err)
}

func (b browser) picture(name string) {
	b.t.Helper()
	if *pictures != "" {
		rig.Must(b.t, os.WriteFile(filepath.Join(*pictures, name+".png"), run(b, chromedp.CaptureScreenshot()), 0o644))
	}
}

// wholePicture also has what lies below the window.
func (b browser) wholePicture(name string) {
	b.t.Helper()
	if *pictures != "" {
		rig.Must(b.t, os.WriteFile(filepath.Join(*pictures, name+".png"), run(b, chromedp.FullScreenshot(100)), 0o644))
	}
}
