package e2e

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/cli"
)

const (
	programVariable = "E2E_PROGRAM"
	shardmint       = "shardmint"
	crashingNode    = "crashing-node"
)

func TestMain(m *testing.M) {
	switch os.Getenv(programVariable) {
	case shardmint:
		os.Exit(cli.Run(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
	case crashingNode:
		fmt.Fprintln(os.Stderr, runCrashingNode(os.Args[1], os.Args[2]))
		os.Exit(1)
	}
	os.Exit(m.Run())
}

func self(t testing.TB) string {
	path, err := os.Executable()
	require.NoError(t, err)
	return path
}

func command(t testing.TB, program string, args ...string) *exec.Cmd {
	cmd := exec.Command(self(t), args...)
	// A devnet announces itself in the user's cache folder, and these are not the user's.
	scratch := t.TempDir()
	cmd.Env = append(os.Environ(), programVariable+"="+program, "HOME="+scratch, "XDG_CACHE_HOME="+scratch)
	return cmd
}

// process is a program that the test started. It is killed when the test ends.
type process struct {
	cmd    *exec.Cmd
	exited chan struct{}

	mu     sync.Mutex
	output strings.Builder
}

// spawn starts a command, whose output joins the logs as that node's.
func spawn(t testing.TB, logs *nodetest.Logs, node int, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{cmd: cmd, exited: make(chan struct{})}
	output, err := cmd.StderrPipe()
	require.NoError(t, err)
	cmd.Stdout = cmd.Stderr
	require.NoError(t, cmd.Start())
	go func() {
		defer close(p.exited)
		for lines := bufio.NewScanner(output); lines.Scan(); {
			fmt.Fprintf(logs, " node=%d %s\n", node, lines.Text())
			p.mu.Lock()
			fmt.Fprintln(&p.output, lines.Text())
			p.mu.Unlock()
		}
		_ = cmd.Wait() // ProcessState has the outcome.
	}()
	t.Cleanup(p.kill)
	return p
}

func (p *process) signal(s syscall.Signal) { _ = p.cmd.Process.Signal(s) } // It may have exited.

func (p *process) kill() {
	p.signal(syscall.SIGKILL)
	<-p.exited
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// wait returns the exit status, which is -1 after a signal, and all the output.
func (p *process) wait(t testing.TB) (status int, output string) {
	t.Helper()
	nodetest.Await(t, "the process to exit", func() bool { return !p.running() })
	return p.cmd.ProcessState.ExitCode(), p.output.String()
}

// cluster is a network whose nodes are processes of `shardmint start`.
type cluster struct {
	*nodetest.Network
	t         testing.TB
	processes map[int]*process
}

func startCluster(t testing.TB, o nodetest.Options) *cluster {
	c := &cluster{nodetest.New(t, o), t, map[int]*process{}}
	c.start(c.all()...)
	return c
}

func (c *cluster) all() (nodes []int) {
	for i := range c.Nodes {
		nodes = append(nodes, i)
	}
	return nodes
}

func (c *cluster) start(nodes ...int) {
	for _, i := range nodes {
		c.processes[i] = spawn(c.t, c.Logs(), i, command(c.t, shardmint, "start", "--home", string(c.Nodes[i].Home)))
	}
}

// kill sends SIGKILL to all the nodes before it waits for any.
func (c *cluster) kill(nodes ...int) {
	for _, i := range nodes {
		c.processes[i].signal(syscall.SIGKILL)
	}
	for _, i := range nodes {
		c.processes[i].kill()
	}
}

// run runs a command of shardmint's to its end.
func run(t testing.TB, args ...string) (status int, output string) {
	t.Helper()
	return spawn(t, nodetest.NewLogs(t), 0, command(t, shardmint, args...)).wait(t)
}
