// Package explorer serves the explorer: one HTML page and its static files, embedded in the binary.
// The page is a client of the node's public RPC and of nothing else. docs/guide/explorer.md describes it.
package explorer

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"html/template"
	"net/http"
	"path"
	"strings"
	"time"
)

// Path is where the handler must be mounted.
const Path = "/explorer"

// policy lets the page load its own files and call its own node. With Trusted Types required and no
// policy to make them, the browser refuses to turn any string into markup or code.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'self'; form-action 'self'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

var (
	//go:embed index.html
	index string
	//go:embed static
	files embed.FS
)

type handler struct {
	page       *template.Template
	stallAfter time.Duration
}

// New returns the handler for Path and everything below it. The page calls a shard stalled once its
// newest block is older than stallAfter.
func New(stallAfter time.Duration) http.Handler {
	return handler{template.Must(template.New("index").Parse(index)), stallAfter}
}

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Content-Security-Policy", policy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("Cache-Control", "no-cache")
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		header.Set("Allow", "GET, HEAD")
		http.Error(w, "the explorer takes only GET and HEAD", http.StatusMethodNotAllowed)
		return
	}
	if name, ok := strings.CutPrefix(r.URL.Path, Path+"/static/"); ok {
		serveFile(w, r, "static/"+name)
	} else {
		h.servePage(w, r)
	}
}

// servePage answers every other path: the page reads its own URL. Its base is relative, so that it
// also works behind a proxy that adds a prefix.
func (h handler) servePage(w http.ResponseWriter, r *http.Request) {
	depth := strings.Count(r.URL.EscapedPath(), "/") - 1
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_ = h.page.Execute(w, struct { // It fails only if the client has gone.
		Base        string
		StallMillis int64
	}{strings.Repeat("../", max(depth, 0)) + path.Base(Path) + "/", h.stallAfter.Milliseconds()})
}

func serveFile(w http.ResponseWriter, r *http.Request, name string) {
	content, err := files.ReadFile(name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", contentType(name))
	w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(content)))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
}

// contentType does not ask the system, whose table may give modules a type that browsers refuse.
func contentType(name string) string {
	switch path.Ext(name) {
	case ".js":
		return "text/javascript; charset=utf-8"
	case ".css":
		return "text/css; charset=utf-8"
	case ".svg":
		return "image/svg+xml"
	}
	return "application/octet-stream"
}
