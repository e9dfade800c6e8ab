package explorer_test

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/rpc/explorer"
)

func serve(method, target string, header http.Header) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, target, nil)
	r.Header = header
	explorer.New(4*time.Second).ServeHTTP(w, r)
	return w
}

func TestEveryPageFindsItsFilesAlsoBehindAPrefix(t *testing.T) {
	for _, target := range []string{"/explorer", "/explorer/", "/explorer/shard/1/block/7", "/explorer/search?q=a/b", "/explorer/a%2Fb"} {
		w := serve(http.MethodGet, target, nil)
		require.Equal(t, http.StatusOK, w.Code)
		require.Contains(t, w.Header().Get("Content-Security-Policy"), "default-src 'none'")
		require.NotContains(t, w.Header().Get("Content-Security-Policy"), "unsafe")
		require.Contains(t, w.Body.String(), `data-stall-ms="4000"`)

		page, err := url.Parse("/behind/proxy" + target)
		require.NoError(t, err)
		base, err := page.Parse(regexp.MustCompile(`<base href="(.*)">`).FindStringSubmatch(w.Body.String())[1])
		require.NoError(t, err)
		require.Equal(t, "/behind/proxy/explorer/", base.Path, target)
	}
}

func TestFilesAreTypedAndRevalidated(t *testing.T) {
	first := serve(http.MethodGet, "/explorer/static/main.js", nil)
	require.Equal(t, "text/javascript; charset=utf-8", first.Header().Get("Content-Type"))
	again := serve(http.MethodGet, "/explorer/static/main.js", http.Header{"If-None-Match": {first.Header().Get("ETag")}})
	require.Equal(t, http.StatusNotModified, again.Code)

	for _, name := range []string{"missing.js", "lib", "../index.html"} {
		require.Equal(t, http.StatusNotFound, serve(http.MethodGet, "/explorer/static/"+name, nil).Code, name)
	}
	require.Equal(t, http.StatusMethodNotAllowed, serve(http.MethodPost, "/explorer", nil).Code)
}

// This holds also where there is no browser to run the page.
func TestEveryImportIsServedFromTheBinary(t *testing.T) {
	imports, seen := regexp.MustCompile(`(?m)^import .* from '(.*)';$`), 0
	require.NoError(t, fs.WalkDir(os.DirFS("."), "static", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		w := serve(http.MethodGet, "/explorer/"+name, nil)
		require.Equal(t, http.StatusOK, w.Code, name)
		for _, match := range imports.FindAllStringSubmatch(w.Body.String(), -1) {
			require.Equal(t, http.StatusOK, serve(http.MethodGet, path.Join("/explorer", path.Dir(name), match[1]), nil).Code, "%s imports %s", name, match[1])
			seen++
		}
		return nil
	}))
	require.Positive(t, seen)
}
