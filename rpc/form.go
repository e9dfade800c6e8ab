package rpc

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// readForm returns these parameters of a URI call. As in CometBFT, the URI goes before the body,
// an empty value counts as none, and whatever else the request holds is ignored.
func readForm(r *http.Request, body []byte, names []string) (url.Values, error) {
	form := url.Values{}
	if err := readPairs(form, r.URL.RawQuery, names); err != nil {
		return nil, err
	}
	if kind, options, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind == "multipart/form-data" && len(body) > 0 {
		return form, readParts(form, multipart.NewReader(bytes.NewReader(body), options["boundary"]), names)
	}
	return form, readPairs(form, string(body), names)
}

// readPairs differs from url.ParseQuery in that a semicolon is text: people type it in transactions.
func readPairs(form url.Values, pairs string, names []string) error {
	for pair := range strings.SplitSeq(pairs, "&") {
		name, escaped, _ := strings.Cut(pair, "=")
		if name, _ = url.QueryUnescape(name); slices.Contains(names, name) && form.Get(name) == "" {
			value, err := url.QueryUnescape(escaped)
			if err != nil {
				return fmt.Errorf("%w; write %% as %%25", err)
			}
			form.Set(name, value)
		}
	}
	return nil
}

func readParts(form url.Values, parts *multipart.Reader, names []string) error {
	for {
		part, err := parts.NextPart()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if name := part.FormName(); slices.Contains(names, name) && form.Get(name) == "" {
			value, err := io.ReadAll(part)
			if err != nil {
				return err
			}
			form.Set(name, string(value))
		}
	}
}
