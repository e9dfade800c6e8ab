// Package abcitest gives tests applications to connect to: CometBFT's abci-cli, and
// any Go application behind a server.
package abcitest

import (
	"context"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciserver"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
)

// The versions of abci-cli that scripts/install-abci-cli.sh installs.
const (
	V040 = "v0.40.1"  // ABCI 2.0, over socket and grpc
	V037 = "v0.37.18" // classic ABCI, over socket-0.37
)

// CLI returns the path of that version of abci-cli, or skips the test.
func CLI(t testing.TB, version string) string {
	t.Helper()
	require.Contains(t, []string{V040, V037}, version)
	path := filepath.Join(moduleRoot(t), "bin", "abci-cli-"+version)
	if _, err := os.Stat(path); err != nil {
		t.Skipf("abci-cli %s is not installed; run scripts/install-abci-cli.sh", version)
	}
	return path
}

func moduleRoot(t testing.TB) string {
	dir, err := os.Getwd()
	require.NoError(t, err)
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		require.NotEqual(t, dir, filepath.Dir(dir), "the test does not run inside the module")
		dir = filepath.Dir(dir)
	}
}

// Serve serves app on a free loopback port until the test ends, and returns its address.
func Serve(t testing.TB, protocol abciwire.Protocol, app abci.Application) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error, 1)
	go func() { served <- abciserver.Serve(ctx, listener, protocol, app, slog.New(slog.DiscardHandler)) }()
	t.Cleanup(func() {
		cancel()
		require.NoError(t, <-served)
	})
	return "tcp://" + listener.Addr().String()
}

// SocketAddress returns a unix:// address at which nothing listens yet. Unlike one
// under t.TempDir, its length does not grow with the test's name.
func SocketAddress(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "abci")
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return "unix://" + filepath.Join(dir, "app.sock")
}
