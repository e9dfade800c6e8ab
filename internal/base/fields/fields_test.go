package fields

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

type sample struct {
	Name  string   `json:"name" toml:"name"`
	Items []uint32 `json:"items" toml:"items"`
	Group struct {
		Size int64         `json:"size" toml:"size" unit:"bytes"`
		Wait time.Duration `json:"wait" toml:"wait"`
		On   bool          `json:"on" toml:"on"`
	} `json:"group" toml:"group"`
	Raw json.RawMessage `json:"raw"`
}

func TestCanonical(t *testing.T) {
	got, err := Canonical([]byte(` { "b": [1.50, -0, 1e400, {}, [], null], "a": {"z": "\u00e9\/\n\"", "\u0079": true} } `))
	require.NoError(t, err)
	require.Equal(t, `{"a":{"y":true,"z":"é/\u000a\""},"b":[1.50,-0,1e400,{},[],null]}`, string(got))

	for text, want := range map[string]string{
		"{\"a\": 1,\n\"\\u0061\": 2}": "line 2: \"a\": duplicate key, first set on line 1",
		`"\ud800"`:                    "half of a character",
		strings.Repeat("[", 300) + strings.Repeat("]", 300): "nested deeper",
	} {
		_, err := Canonical([]byte(text))
		require.ErrorContains(t, err, want)
	}
}

func TestNearest(t *testing.T) {
	nearest, edits := Nearest("Sitting", []string{"mitten", "kitten", "sittin"})
	require.Equal(t, "sittin", nearest)
	require.Equal(t, 1, edits)
	require.Equal(t, 3, editDistance("kitten", "sitting"))
}

func FuzzJSON(f *testing.F) {
	f.Add([]byte(`{"name": "a\n", "items": [1, "2"], "group": {"size": "1 KiB", "on": true}, "raw": {"b": 1, "a": [null]}}`))
	f.Add([]byte(`{"items": [[], null], "group": 7}`))
	f.Add([]byte(`12`))
	f.Fuzz(func(t *testing.T, text []byte) {
		_, _ = DecodeJSON(text, new(sample))
		canonical, err := Canonical(text)
		if err != nil {
			return
		}
		meaning := func(text []byte) (value any) {
			decoder := json.NewDecoder(bytes.NewReader(text))
			decoder.UseNumber()
			require.NoError(t, decoder.Decode(&value))
			return value
		}
		require.Equal(t, meaning(text), meaning(canonical))
		again, err := Canonical(canonical)
		require.NoError(t, err)
		require.Equal(t, canonical, again)
	})
}

func FuzzTOML(f *testing.F) {
	f.Add([]byte("name = 'a'\nitems = [1, # one\n 2]\n[group]\nsize = '2 MiB'\nwait = '1h10m'\non = true"))
	f.Add([]byte("group = { size = 1, wait = [] }"))
	f.Add([]byte("name = \"\\"))
	f.Fuzz(func(t *testing.T, text []byte) {
		var first, second sample
		if _, err := DecodeTOML(text, &first); err != nil {
			return
		}
		var written []byte
		for _, field := range Of(&first, "toml") {
			if !field.IsGroup() {
				written = append(written, field.Path+" = "+field.TOML()+"\n"...)
			}
		}
		_, err := DecodeTOML(written, &second)
		require.NoError(t, err)
		require.Equal(t, first, second)
	})
}
