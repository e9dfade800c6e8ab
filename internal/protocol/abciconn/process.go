package abciconn

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
)

const (
	stopGrace     = 5 * time.Second // between SIGTERM and SIGKILL
	killWait      = time.Second
	maxOutputLine = 16 << 10
	socketName    = "app.sock"
)

// watchdogScript waits for its input to end, which the death of the node causes
// however it dies. Then it removes the socket and kills its own process group.
const watchdogScript = `trap '' TERM INT HUP; read -r _; rm -f "$1"; rmdir "$2"; kill -s KILL 0`

var errExited = errors.New("the application's process exited")

// process is one run of an exec: application, in a process group of its own: the
// terminal's Ctrl-C reaches only the node, which then stops things in order.
type process struct {
	address abciwire.Address
	// running ends when the process exits, with a cause that wraps errExited, or is
	// about to be stopped.
	running context.Context
	end     context.CancelCauseFunc

	// watchdog leads the group, so the group's ID cannot pass to a stranger before
	// stop. It is nil on a system with no shell, where the application leads.
	watchdog *exec.Cmd
	app      *exec.Cmd
	output   *os.File
	exited   chan struct{}
	silent   chan struct{} // closed when the application and all its children have let go of the output
	log      *slog.Logger
}

func (c *command) start(ctx context.Context, log *slog.Logger) (*process, error) {
	if c.dir != "" {
		if err := os.MkdirAll(c.dir, 0o700); err != nil {
			return nil, fmt.Errorf("cannot make the application's folder: %w", err)
		}
	}
	socket, err := newSocketPath()
	if err != nil {
		return nil, fmt.Errorf("cannot make a folder for the application's socket: %w; set TMPDIR to a writable folder with a short path", err)
	}
	p := &process{
		address: abciwire.Address{Network: "unix", Target: socket},
		exited:  make(chan struct{}),
		silent:  make(chan struct{}),
		log:     log,
	}
	p.running, p.end = context.WithCancelCause(ctx)
	if err = p.startWatchdog(); err == nil {
		err = p.startApp(c.args(p.address.String()))
	}
	if err != nil {
		p.cleanUp()
		return nil, fmt.Errorf("cannot start the application: %w; check the command in --app", err)
	}
	return p, nil
}

// newSocketPath makes a private folder outside the home, whose path may be too long
// for a socket.
func newSocketPath() (string, error) {
	const pattern, randomPart = "shardmint-", 10
	parent := os.TempDir()
	if len(filepath.Join(parent, pattern, socketName))+randomPart > abciwire.MaxSocketPath {
		parent = "/tmp"
	}
	dir, err := os.MkdirTemp(parent, pattern)
	return filepath.Join(dir, socketName), err
}

func (p *process) startWatchdog() error {
	watchdog := exec.Command("/bin/sh", "-c", watchdogScript, "shardmint-watchdog", p.address.Target, filepath.Dir(p.address.Target))
	watchdog.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if _, err := watchdog.StdinPipe(); err != nil { // the command holds it open until Wait
		return err
	}
	switch err := watchdog.Start(); {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	}
	p.watchdog = watchdog
	return nil
}

func (p *process) startApp(args []string) error {
	output, input, err := os.Pipe()
	if err != nil {
		return err
	}
	defer input.Close()
	p.output = output
	p.app = exec.Command(args[0], args[1:]...)
	p.app.Stdout, p.app.Stderr = input, input
	p.app.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if p.watchdog != nil {
		p.app.SysProcAttr.Pgid = p.watchdog.Process.Pid
	}
	dieWithParent(p.app.SysProcAttr)

	started := make(chan error)
	go func() {
		// To Linux the parent is the thread, so this one must last as long as the child.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := p.app.Start()
		started <- err
		if err == nil {
			p.wait()
		}
	}()
	if err := <-started; err != nil {
		return err
	}
	p.log.Info("started the application", "command", strings.Join(args, " "), "pid", p.app.Process.Pid)
	go p.logOutput()
	return nil
}

func (p *process) wait() {
	defer close(p.exited)
	_ = p.app.Wait() // ProcessState says the same, and also covers success
	if p.running.Err() == nil {
		p.log.Warn("the application exited and will be restarted; its output says why", "status", p.app.ProcessState.String())
	}
	p.end(fmt.Errorf("%w (%s)", errExited, p.app.ProcessState))
}

func (p *process) logOutput() {
	defer close(p.silent)
	r := bufio.NewReaderSize(p.output, maxOutputLine)
	for {
		line, _, err := r.ReadLine() // a longer line comes in pieces
		if err != nil {
			return
		}
		if text := strings.TrimSpace(string(line)); text != "" {
			p.log.Info("application output", "text", strings.ToValidUTF8(text, "\ufffd"))
		}
	}
}

// stop asks the process and its children to end, and then ends them.
func (p *process) stop() {
	p.end(nil)
	p.signal(syscall.SIGTERM)
	if !p.goneWithin(stopGrace) {
		p.log.Warn("the application did not stop when asked, so it is killed", "waited", stopGrace)
		p.signal(syscall.SIGKILL)
		p.goneWithin(killWait)
	}
	p.cleanUp()
}

func (p *process) signal(sig syscall.Signal) {
	if p.watchdog != nil {
		_ = syscall.Kill(-p.watchdog.Process.Pid, sig)
		// The application may have moved to a group of its own.
		if group, err := syscall.Getpgid(p.app.Process.Pid); err != nil || group == p.watchdog.Process.Pid {
			return
		}
	}
	select {
	case <-p.exited: // its ID may be another's by now
	default:
		_ = syscall.Kill(-p.app.Process.Pid, sig)
	}
}

func (p *process) goneWithin(limit time.Duration) bool {
	deadline := time.After(limit)
	for _, gone := range []chan struct{}{p.exited, p.silent} {
		select {
		case <-gone:
		case <-deadline:
			return false
		}
	}
	return true
}

// cleanUp kills whatever is left in the group and frees what start made.
func (p *process) cleanUp() {
	p.end(nil)
	if p.watchdog != nil {
		_ = syscall.Kill(-p.watchdog.Process.Pid, syscall.SIGKILL)
		_ = p.watchdog.Wait()
	}
	if p.output != nil {
		_ = p.output.Close()
	}
	_ = os.RemoveAll(filepath.Dir(p.address.Target))
}
