package mainthread

import (
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/mainthread/internal/headerstore"
	"github.com/shardmint/shardmint/mainthread/internal/headertest"
	"github.com/shardmint/shardmint/wire"
)

const jobVariable = "MAINTHREAD_TEST_JOB"

var fixedTime = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// job is the work of a node in a process of its own, which can be killed, or left out of a measure.
type job struct {
	Role                     string
	Shards, Members, Headers int
	Dir, Peer                string
}

// process runs a job. It answers in JSON on a pipe, and ends when its input does.
type process struct {
	t       testing.TB
	input   io.Writer
	answers *json.Decoder
	kill    func()
}

func startChild(t testing.TB, j job) *process {
	spec, err := json.Marshal(j)
	require.NoError(t, err)
	answers, pipe, err := os.Pipe()
	require.NoError(t, err)
	cmd := exec.Command(os.Args[0])
	cmd.Env = append(os.Environ(), jobVariable+"="+string(spec), "TMPDIR="+t.TempDir())
	cmd.ExtraFiles, cmd.Stdout, cmd.Stderr = []*os.File{pipe}, os.Stderr, os.Stderr
	input, err := cmd.StdinPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	require.NoError(t, pipe.Close())
	c := &process{t, input, json.NewDecoder(answers), sync.OnceFunc(func() {
		require.NoError(t, cmd.Process.Kill())
		require.Error(t, cmd.Wait())
		require.NoError(t, answers.Close())
	})}
	t.Cleanup(c.kill)
	return c
}

func (c *process) read(answer any) { require.NoError(c.t, c.answers.Decode(answer)) }

func TestMain(m *testing.M) {
	if spec := os.Getenv(jobVariable); spec != "" {
		runJob(spec)
	}
	os.Exit(m.Run())
}

// runJob borrows the testing package's machinery, so that a job can use the tests' helpers.
func runJob(spec string) {
	testing.Benchmark(func(b *testing.B) {
		var j job
		require.NoError(b, json.Unmarshal([]byte(spec), &j))
		answers := json.NewEncoder(os.NewFile(3, "answers"))
		j.run(b, func(answer any) { require.NoError(b, answers.Encode(answer)) })
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(0)
	})
	os.Exit(1)
}

func (j job) run(t testing.TB, answer func(any)) {
	chain, branches := headertest.NewChain(j.Shards, j.Members, fixedTime)
	switch j.Role {
	case "catch up":
		n := prepare(t, chain, j.Peer)
		n.Dir = j.Dir
		headers := n.start().Headers()
		if changed := headers.Changed(0); headers.Tip(0).Height == 0 {
			<-changed
		}
		answer(headers.Tip(0).Height)
	case "serve":
		n := prepare(t, chain)
		s, err := headerstore.Open(vfs.OS{}, n.Dir, chain, nil, nil)
		require.NoError(t, err)
		branches[0].SignEvery = spanHeaders
		for range j.Headers / spanHeaders {
			require.NoError(t, s.Append(map[uint32][]*wire.CertifiedHeader{0: branches[0].Grow(spanHeaders)}))
		}
		require.NoError(t, s.Close())
		answer(n.start().addr())
	case "decide":
		// Each byte of input has every shard decide a header.
		runs := make([][]*wire.CertifiedHeader, j.Shards)
		for shard, b := range branches {
			runs[shard] = b.Grow(j.Headers)
		}
		n := startNode(t, chain)
		answer(n.addr())
		for i := range j.Headers {
			_, err := os.Stdin.Read(make([]byte, 1))
			require.NoError(t, err)
			for _, run := range runs {
				n.decide(run[i])
			}
		}
	}
}
