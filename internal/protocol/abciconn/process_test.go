package abciconn_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciserver"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
)

// TestMain lets the test binary play an application, or a node that runs one.
func TestMain(m *testing.M) {
	var err error
	switch args := os.Args[1:]; {
	case len(args) > 1 && args[0] == "as-app":
		err = playApp(args[1], args[2:])
	case len(args) > 1 && args[0] == "as-node":
		err = playNode(args[1])
	default:
		os.Exit(m.Run())
	}
	if err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
}

// mortal reports its arguments, and exits when queried.
type mortal struct {
	abci.BaseApplication
	args []string
}

func (m mortal) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	return &abci.ResponseInfo{Data: strings.Join(m.args, "|")}, nil
}

func (mortal) Query(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error) {
	os.Exit(3)
	return nil, nil
}

func playApp(address string, args []string) error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	if len(args) > 0 && args[0] == "stubborn" {
		ctx = context.Background()
	}
	parsed, err := abciwire.ParseAddress(address)
	if err != nil {
		return err
	}
	listener, err := abciserver.Listen(parsed)
	if err != nil {
		return err
	}
	fmt.Println("listening at", address)
	defer fmt.Fprintln(os.Stderr, "stopping in good order")
	return abciserver.Serve(ctx, listener, abciwire.Socket, mortal{args: args}, slog.New(slog.DiscardHandler))
}

func playNode(app string) error {
	dialer, err := abciconn.Remote(abciconn.RemoteOptions{App: app})
	if err != nil {
		return err
	}
	defer dialer.Close()
	conn, err := dialer.Dial(context.Background())
	if err != nil {
		return err
	}
	info, err := conn.Info(context.Background(), &abci.RequestInfo{})
	if err != nil {
		return err
	}
	fmt.Println(info.Data)
	_, err = io.Copy(io.Discard, os.Stdin)
	return err
}

func self(t *testing.T) string {
	path, err := os.Executable()
	require.NoError(t, err)
	return path
}

// wrapped starts the application as a shell's child, as `npm start` or `go run` would.
// Its Info ends with its address.
func wrapped(t *testing.T, manner string) string {
	return fmt.Sprintf(`exec:sh -c '"$0" as-app {addr} %s {addr}; true' '%s'`, manner, self(t))
}

// watch connects to the application that gave that Info, and closes the channel when it dies.
func watch(t *testing.T, info string) (socket string, dead <-chan error) {
	_, socket, _ = strings.Cut(strings.TrimSpace(info), "unix://")
	conn, err := net.Dial("unix", socket)
	require.NoError(t, err, info)
	t.Cleanup(func() { _ = conn.Close() })
	return socket, inBackground(func() (int64, error) { return io.Copy(io.Discard, conn) })
}

func TestExecStartsRestartsAndStopsTheApplication(t *testing.T) {
	ctx, log := testContext(t), new(logBook)
	dir := filepath.Join(t.TempDir(), "a folder")
	longTemp := filepath.Join(t.TempDir(), strings.Repeat("long", 30))
	require.NoError(t, os.Mkdir(longTemp, 0o700))
	t.Setenv("TMPDIR", longTemp)
	dialer := remote(t, abciconn.RemoteOptions{
		App: fmt.Sprintf(`exec:'%s' as-app {addr} --shard={shard} {dir} "two words"`, self(t)), Shard: 7, Dir: dir, Logger: log.logger(),
	})

	conn := dial(t, dialer)
	info, err := conn.Info(ctx, &abci.RequestInfo{})
	require.NoError(t, err)
	require.Equal(t, "--shard=7|"+dir+"|two words", info.Data)
	require.DirExists(t, dir)
	log.await(t, `text="listening at unix://`)

	_, err = conn.Query(ctx, &abci.RequestQuery{})
	require.ErrorIs(t, err, abciconn.ErrLost)
	log.await(t, "exit status 3")

	conn = dial(t, dialer)
	require.NoError(t, dialer.Close())
	receive(t, conn.Done())
	require.NotErrorIs(t, conn.Err(), context.Canceled)
	require.Contains(t, log.String(), "stopping in good order")
	require.Equal(t, 1, strings.Count(log.String(), "will be restarted"))
}

func TestExecTriesAgainWhenTheProcessExitsBeforeListening(t *testing.T) {
	log := new(logBook)
	script := `test -e "$1/tried" && exec "$0" as-app {addr}; touch "$1/tried"; echo not yet; exit 4`
	dial(t, remote(t, abciconn.RemoteOptions{
		App: fmt.Sprintf(`exec:sh -c '%s' '%s' {dir}`, script, self(t)), Dir: t.TempDir(), Logger: log.logger(),
	}))
	require.Contains(t, log.String(), `text="not yet"`)
	require.Contains(t, log.String(), "exit status 4")
}

func TestCloseKillsAnApplicationThatIgnoresSIGTERM(t *testing.T) {
	t.Parallel()
	dialer := remote(t, abciconn.RemoteOptions{App: wrapped(t, "stubborn")})
	info, err := dial(t, dialer).Info(testContext(t), &abci.RequestInfo{})
	require.NoError(t, err)
	socket, dead := watch(t, info.Data)

	require.NoError(t, dialer.Close())
	_ = receive(t, dead)
	require.NoDirExists(t, filepath.Dir(socket))
}

func TestTheApplicationDiesWithAKilledNode(t *testing.T) {
	node := exec.CommandContext(testContext(t), self(t), "as-node", wrapped(t, "stubborn"))
	_, err := node.StdinPipe()
	require.NoError(t, err)
	out, err := node.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, node.Start())
	info, err := bufio.NewReader(out).ReadString('\n')
	require.NoError(t, err)
	socket, dead := watch(t, info)

	require.NoError(t, node.Process.Kill())
	require.Error(t, node.Wait())
	_ = receive(t, dead)
	require.NoDirExists(t, filepath.Dir(socket))
}
