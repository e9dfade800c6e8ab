package logging

import (
	"bytes"
	"encoding/json"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
)

const invisible = "é\x1b[2J\nERR forged\r\u009b\u202e\x7f\U000e0041"

func TestOutsideTextStaysOnOneVisibleLine(t *testing.T) {
	for _, format := range []string{"text", "json"} {
		var out bytes.Buffer
		log := New(&out, format, slog.LevelInfo).With("peer", invisible).WithGroup("g")
		log.Info(invisible, invisible, 1, "err", errors.New(invisible), "raw", "\x9b2J")
		line := strings.TrimSuffix(out.String(), "\n")
		require.True(t, utf8.ValidString(line), format)
		require.Contains(t, line, "é")
		require.False(t, strings.ContainsFunc(line, func(r rune) bool { return !unicode.IsPrint(r) }), "%s: %q", format, line)
	}
}

func TestJSONKeepsItsMeaningAndItsLevel(t *testing.T) {
	var out bytes.Buffer
	log := New(&out, "json", Level("warn"))
	log.Info("hidden")
	log.Warn(invisible, "shard", 3)
	var record struct {
		Msg   string
		Shard int
	}
	require.NoError(t, json.Unmarshal(out.Bytes(), &record))
	require.Equal(t, invisible, record.Msg)
	require.Equal(t, 3, record.Shard)
}
