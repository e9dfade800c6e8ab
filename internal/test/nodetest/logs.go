package nodetest

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
)

const shownLines = 300

// Logs gathers nodes' logs, and shows the last of them if the test fails.
type Logs struct {
	t     testing.TB
	mu    sync.Mutex
	lines []string
}

// NewLogs returns an empty log.
func NewLogs(t testing.TB) *Logs {
	l := &Logs{t: t}
	t.Cleanup(func() {
		if t.Failed() {
			l.mu.Lock()
			defer l.mu.Unlock()
			t.Log("the nodes' logs end:\n" + strings.Join(l.lines[max(0, len(l.lines)-shownLines):], ""))
		}
	})
	return l
}

// Logger returns the logger for a node.
func (l *Logs) Logger(node int) *slog.Logger {
	return slog.New(slog.NewTextHandler(l, nil)).With("node", node)
}

// Write takes one line.
func (l *Logs) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lines = append(l.lines, string(line))
	return len(line), nil
}

// Has reports whether a line of a node's has all of these parts. A negative node means any.
func (l *Logs) Has(node int, parts ...string) bool {
	if node >= 0 {
		parts = append(slices.Clone(parts), fmt.Sprintf(" node=%d ", node))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.ContainsFunc(l.lines, func(line string) bool {
		return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(line, part) })
	})
}

// Await waits for such a line.
func (l *Logs) Await(node int, parts ...string) {
	l.t.Helper()
	Await(l.t, fmt.Sprintf("node %d to log %q", node, parts), func() bool { return l.Has(node, parts...) })
}
