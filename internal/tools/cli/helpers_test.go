package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// deadline is far more than anything here takes, so that a loaded machine passes too.
const deadline = 2 * time.Minute

// newUser gives the test an empty working folder and home directory, and so no running devnet.
func newUser(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "SHARDMINT_") {
			t.Setenv(name, "") // This restores it afterwards.
			require.NoError(t, os.Unsetenv(name))
		}
	}
	t.Setenv("HOME", filepath.Join(dir, "user"))
	t.Setenv("XDG_CACHE_HOME", filepath.Join(dir, "cache"))
}

type result struct {
	status         int
	stdout, stderr string
}

// run splits line at its spaces, and adds the other arguments whole.
func run(t *testing.T, line string, more ...string) result {
	var stdout, stderr syncBuffer
	status := Run(t.Context(), append(strings.Fields(line), more...), strings.NewReader(""), &stdout, &stderr)
	return result{status, stdout.String(), stderr.String()}
}

func succeed(t *testing.T, line string, more ...string) string {
	t.Helper()
	r := run(t, line, more...)
	require.Zero(t, r.status, "%s: %s%s", line, r.stdout, r.stderr)
	return r.stdout
}

func fail(t *testing.T, want, line string, more ...string) result {
	t.Helper()
	r := run(t, line, more...)
	require.Equal(t, 1, r.status, "%s: %s", line, r.stdout)
	require.Contains(t, r.stderr, want, line)
	return r
}

func decoded[T any](t *testing.T, line string, more ...string) (value T) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(succeed(t, line+" --json", more...)), &value))
	return value
}

func writeFile(t *testing.T, path, text string) {
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
}

func readFile(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

type syncBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}

// background is a command that runs until it is stopped.
type background struct {
	t      *testing.T
	output syncBuffer
	cancel context.CancelFunc
	done   chan struct{}
	status int
}

func launch(t *testing.T, line string) *background {
	ctx, cancel := context.WithCancel(context.Background())
	b := &background{t: t, cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(b.done)
		b.status = Run(ctx, strings.Fields(line), strings.NewReader(""), &b.output, &b.output)
	}()
	t.Cleanup(func() { b.interrupt() })
	return b
}

func (b *background) interrupt() (status int) {
	b.cancel()
	<-b.done
	return b.status
}

func (b *background) stop() { require.Zero(b.t, b.interrupt(), b.output.String()) }

func (b *background) until(condition func() bool) {
	b.t.Helper()
	timeout := time.After(deadline)
	for !condition() {
		select {
		case <-b.done:
			require.True(b.t, condition(), "the command ended: %s", b.output.String())
		case <-timeout:
			b.t.Fatalf("timed out; the command printed: %s", b.output.String())
		case <-time.After(20 * time.Millisecond):
		}
	}
}

func (b *background) untilPrinted(text string) {
	b.t.Helper()
	b.until(func() bool { return strings.Contains(b.output.String(), text) })
}
