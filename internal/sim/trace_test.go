package sim

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"
)

// trace is all that happened in a run, in order: the faults, and what every node logged.
type trace struct {
	began time.Time

	mu    sync.Mutex
	text  bytes.Buffer
	marks map[string]int
}

func newTrace() *trace { return &trace{began: time.Now(), marks: map[string]int{}} }

func (t *trace) add(who, format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	fmt.Fprintf(&t.text, "%8.3f %-8s %s\n", time.Since(t.began).Seconds(), who, fmt.Sprintf(format, args...))
}

// mark counts a rare path.
func (t *trace) mark(path string, times int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.marks[path] += times
}

func (t *trace) length() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Len()
}

func (t *trace) count(path string) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.marks[path]
}

// save writes the trace to a file that outlasts the test, and returns its name and the faults in it.
func (t *trace) save(name string) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	var faults strings.Builder
	for line := range strings.Lines(t.text.String()) {
		if fields := strings.Fields(line); len(fields) > 1 && fields[1] == "sim" {
			faults.WriteString(line)
		}
	}
	file, err := os.CreateTemp("", "shardmint-sim-"+strings.ReplaceAll(name, "/", "-")+"-*.log")
	if err == nil {
		defer file.Close()
		_, err = file.Write(t.text.Bytes())
	}
	if err != nil {
		return fmt.Sprintf("%sthe trace cannot be saved: %v", &faults, err)
	}
	return fmt.Sprintf("%sthe whole trace is in %s", &faults, file.Name())
}

// logHandler takes one process's log. A dead process's goroutines linger, but have nothing to say.
type logHandler struct {
	p     *process
	attrs []slog.Attr
}

func (h logHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelDebug && !h.p.dead.Load()
}

func (h logHandler) WithGroup(string) slog.Handler { return h }

func (h logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return logHandler{h.p, append(h.attrs[:len(h.attrs):len(h.attrs)], attrs...)}
}

func (h logHandler) Handle(ctx context.Context, r slog.Record) error {
	m, line := h.p.machine, r.Level.String()+" "+r.Message
	r = r.Clone()
	r.AddAttrs(h.attrs...)
	if h.p.excused.Load() {
		r.AddAttrs(slog.Bool("excused", true))
	}
	r.Attrs(func(a slog.Attr) bool { line += " " + a.String(); return true })
	m.world.trace.add(m.name, "%s", line)
	if path, rare := loggedPaths[r.Message]; rare {
		m.world.trace.mark(path, 1)
	}
	if r.Level < slog.LevelWarn {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return slog.NewJSONHandler(&m.log, nil).Handle(ctx, r)
}
