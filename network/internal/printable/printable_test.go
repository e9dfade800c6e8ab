package printable

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
)

func FuzzClip(f *testing.F) {
	for _, text := range []string{"plain", "a\x1b[2J\r\nb", "\xff\xfe", "\u202eevil", "ééééé"} {
		f.Add(text, uint8(7))
	}
	f.Fuzz(func(t *testing.T, text string, limit uint8) {
		got := Clip(text, int(limit))
		require.LessOrEqual(t, len(got), int(limit))
		require.True(t, utf8.ValidString(got))
		require.False(t, strings.ContainsFunc(got, func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Cf) }))
		require.Equal(t, got, Clip(got, int(limit)))
	})
}
