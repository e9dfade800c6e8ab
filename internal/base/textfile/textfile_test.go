package textfile

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

func TestEveryEncodingGivesTheSameText(t *testing.T) {
	const want = "moniker = \"Zoë 一 🦀\"\nport = 1\n"
	for name, enc := range map[string]encoding.Encoding{
		"UTF-8":              unicode.UTF8,
		"UTF-8 with mark":    unicode.UTF8BOM,
		"UTF-16LE":           unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE":           unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-16LE with mark": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE with mark": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	} {
		for _, lineEnd := range []string{"\n", "\r\n", "\r"} {
			raw, err := enc.NewEncoder().Bytes([]byte(strings.ReplaceAll(want, "\n", lineEnd)))
			require.NoError(t, err)
			got, err := Decode(raw)
			require.NoError(t, err, name)
			require.Equal(t, want, string(got), name)
		}
	}
}

func TestWhatIsNotTextIsRefused(t *testing.T) {
	for raw, want := range map[string]string{
		"a\nZo\xeb\n":                   "line 2 is not UTF-8",
		"first line\nsecond\x00 line":   "line 2 is not UTF-8",
		"\xff\xfea\x00b":                "middle of a character",
		"\xff\xfe\n\x00\x00\xd8a\x00":   "line 2 is not UTF-8",
		"\xff\xfe\x00\xd8":              "line 1 is not UTF-8",
		"\xff\xfe\x00\x00a\x00\x00\x00": "line 1 is not UTF-8",
	} {
		_, err := Decode([]byte(raw))
		require.ErrorContains(t, err, want, "%q", raw)
	}
}

func TestRead(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "config.toml")

	_, err := Read(path)
	require.ErrorIs(t, err, fs.ErrNotExist)
	_, err = Read(dir)
	require.ErrorContains(t, err, "is a folder")

	require.NoError(t, os.WriteFile(path, []byte("\xef\xbb\xbfa\r\n"), 0o600))
	text, err := Read(path)
	require.NoError(t, err)
	require.Equal(t, "a\n", string(text))

	require.NoError(t, os.Truncate(path, MaxBytes+1))
	_, err = Read(path)
	require.ErrorContains(t, err, path+": the text is larger than the limit")
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"", "a\r\n", "\xff\xfea\x00", "\x00a\x00b", "\xfe\xff\xd8\x3e\xdd\x80", "\xeb"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		if text, err := Decode(raw); err == nil {
			require.True(t, utf8.Valid(text))
			require.NotContains(t, string(text), "\x00")
		}
	})
}
