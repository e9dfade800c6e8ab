package explorer_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os/exec"
	"slices"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/test/nodetest"
)

// browser is a tab of headless Chromium that can reach nothing but 127.0.0.1.
type browser struct {
	t   *testing.T
	ctx context.Context
}

// newBrowser skips the test where there is no Chromium. It fails the test if the page ever throws,
// or breaks its content security policy.
func newBrowser(t *testing.T) browser {
	program, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("this test drives a browser, and chromium is not on the PATH")
	}
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath(program), chromedp.WindowSize(1280, 900), chromedp.DisableGPU,
		chromedp.NoSandbox, // Containers seldom allow it.
		chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		// Gliding lanes, drawn in software, would take a core from the nodes.
		chromedp.Flag("force-prefers-reduced-motion", true),
	)
	allocator, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(allocator)
	var console sync.WaitGroup
	t.Cleanup(func() { closeTab(); stopBrowser(); console.Wait() })
	require.NoError(t, chromedp.Do(ctx))
	messages := chromedp.Console(ctx)
	console.Go(func() {
		for message, err := range messages {
			if err == nil && (message.IsException() || message.Source == "security") {
				t.Errorf("the page reports: %s", message)
			}
		}
	})
	return browser{t, ctx}
}

// in returns the same tab for a subtest.
func (b browser) in(t *testing.T) browser { return browser{t, b.ctx} }

func (b browser) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, nodetest.Patience)
	defer cancel()
	require.NoError(b.t, chromedp.Do(ctx, actions...))
}

func (b browser) open(url string) {
	b.t.Helper()
	b.do(chromedp.Navigate(url))
}

// try evaluates a script in which each %s stands for an argument, as JSON.
func (b browser) try(script string, args ...any) (string, error) {
	for i, arg := range args {
		encoded, err := json.Marshal(arg)
		require.NoError(b.t, err)
		args[i] = encoded
	}
	ctx, cancel := context.WithTimeout(b.ctx, nodetest.Patience)
	defer cancel()
	return chromedp.Run(ctx, chromedp.Evaluate[string]("String("+fmt.Sprintf(script, args...)+")"))
}

func (b browser) eval(script string, args ...any) string {
	b.t.Helper()
	value, err := b.try(script, args...)
	require.NoError(b.t, err)
	return value
}

// await waits until a script is true.
func (b browser) await(script string, args ...any) {
	b.t.Helper()
	nodetest.Retry(b.t, fmt.Sprint(script, args), func(context.Context) error {
		value, err := b.try(script, slices.Clone(args)...)
		if err == nil && value != "true" {
			page, _ := b.try(`location.href + "\n" + document.body.innerText`)
			err = fmt.Errorf("the page is %s", page)
		}
		return err
	})
}

const findElement = `[...document.querySelectorAll(%s)].find((e) => %s.every((part) => e.textContent.includes(part)))`

// see waits for an element that has all these parts in its text.
func (b browser) see(selector string, parts ...string) {
	b.t.Helper()
	b.await("!!"+findElement, selector, append([]string{}, parts...))
}

// follow waits for such a link, and opens it from the keyboard.
func (b browser) follow(selector string, parts ...string) {
	b.t.Helper()
	b.await(`((link) => (link?.focus(), document.activeElement === link))(`+findElement+`)`, selector, append([]string{}, parts...))
	b.do(chromedp.KeyEvent(kb.Enter))
}

// fact waits for a row of a page's summary to begin with a value.
func (b browser) fact(name, value string) {
	b.t.Helper()
	b.await(`[...document.querySelectorAll("dt")].some((e) => e.textContent === %s && e.nextSibling.textContent.startsWith(%s))`, name, value)
}

func (b browser) search(query string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent("/"))
	require.Equal(b.t, "q", b.eval(`document.activeElement.name`), "/ goes to the search box")
	b.eval(`document.activeElement.value = %s`, query) // Each key would be three round trips.
	b.do(chromedp.KeyEvent(kb.Enter))
}

// fitsPhone checks that the page does not scroll sideways on a small screen.
func (b browser) fitsPhone() {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(360, 740))
	b.await(`innerWidth === 360 && document.documentElement.scrollWidth <= innerWidth`)
	b.do(chromedp.EmulateViewport(1280, 900))
}

// markup is what an attacker might put in a memo, a key or a name.
const markup = `<img src=x onerror="window.hit=1"><b id=hit>`

func (b browser) markupIsInert() {
	b.t.Helper()
	require.Equal(b.t, "0 undefined", b.eval(`document.querySelectorAll("#hit, main img, footer img").length + " " + window.hit`))
}
