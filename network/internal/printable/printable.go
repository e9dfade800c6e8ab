// Package printable makes text that a peer chose safe to log and to show.
package printable

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// Clip returns at most limit bytes of text, without invalid UTF-8 and without
// anything that could steer a terminal or break a log line.
func Clip(text string, limit int) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsSpace(r) {
			r = ' '
		}
		if r == utf8.RuneError || !unicode.IsPrint(r) {
			continue
		}
		if out.Len()+utf8.RuneLen(r) > limit {
			break
		}
		out.WriteRune(r)
	}
	return out.String()
}
