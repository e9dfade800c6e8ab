// Package logging makes the node's logger, and keeps text that came from the chain or from peers
// from steering a terminal or forging a line.
package logging

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"

	"github.com/lmittmann/tint"
	"github.com/mattn/go-isatty"
)

// New returns a logger for a value of log_format: "json", or else text, which is coloured on a
// terminal unless NO_COLOR is set.
func New(w io.Writer, format string, level slog.Leveler) *slog.Logger {
	if format == "json" {
		return slog.New(slog.NewJSONHandler(filtered{w, InertJSON}, &slog.HandlerOptions{Level: level}))
	}
	options := &tint.Options{Level: level, TimeFormat: "2006-01-02 15:04:05.000", NoColor: true}
	if file, ok := w.(*os.File); ok && isatty.IsTerminal(file.Fd()) {
		options.TimeFormat = "15:04:05.000"
		options.NoColor = os.Getenv("NO_COLOR") != "" || os.Getenv("TERM") == "dumb"
	}
	// The handler quotes an attribute with control characters, but lets invalid UTF-8 through, of
	// which some bytes are commands to a terminal.
	valid := func(line []byte) []byte { return bytes.ToValidUTF8(line, []byte("\ufffd")) }
	return slog.New(inertMessages{tint.NewHandler(filtered{w, valid}, options)})
}

// Level returns the level that a value of log_level names, and slog.LevelInfo for any other text.
func Level(name string) slog.Level {
	var level slog.Level
	if level.UnmarshalText([]byte(name)) != nil {
		return slog.LevelInfo
	}
	return level
}

// Inert returns text on one line, with every character that cannot be seen spelled as an escape.
func Inert(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

// InertJSON escapes the invisible characters that package json leaves in strings. The JSON keeps
// its meaning.
func InertJSON(text []byte) []byte {
	out := make([]byte, 0, len(text))
	for _, r := range string(text) {
		if r == '\n' || unicode.IsPrint(r) {
			out = append(out, string(r)...)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out
}

// filtered rewrites each line, which a handler writes in one call.
type filtered struct {
	w      io.Writer
	filter func([]byte) []byte
}

func (f filtered) Write(line []byte) (int, error) {
	if _, err := f.w.Write(f.filter(line)); err != nil {
		return 0, err
	}
	return len(line), nil
}

type inertMessages struct{ slog.Handler }

func (h inertMessages) Handle(ctx context.Context, record slog.Record) error {
	record.Message = Inert(record.Message)
	return h.Handler.Handle(ctx, record)
}

func (h inertMessages) WithAttrs(attrs []slog.Attr) slog.Handler {
	return inertMessages{h.Handler.WithAttrs(attrs)}
}

func (h inertMessages) WithGroup(name string) slog.Handler {
	return inertMessages{h.Handler.WithGroup(name)}
}
