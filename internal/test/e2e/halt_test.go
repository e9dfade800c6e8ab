package e2e

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	cmtserver "github.com/cometbft/cometbft/abci/server"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciserver"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
	"github.com/shardmint/shardmint/internal/test/abcitest"
	"github.com/shardmint/shardmint/internal/test/nodetest"
)

const haltHeight = 3

// halting fails from haltHeight on, as an application of the Cosmos SDK does with --halt-height.
type halting struct {
	abci.BaseApplication
	failures atomic.Int64
}

func (h *halting) FinalizeBlock(ctx context.Context, r *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	if r.Height >= haltHeight {
		h.failures.Add(1)
		return nil, errors.New("halt per configuration")
	}
	return h.BaseApplication.FinalizeBlock(ctx, r)
}

func TestAShardThatItsApplicationHaltedResumesWhenThatIsRestarted(t *testing.T) {
	t.Parallel()
	// CometBFT's server hangs up after an error, which is no restart.
	for _, server := range []string{"socket", "grpc", "socket-0.37", "socket-0.34", "cometbft"} {
		t.Run(server, func(t *testing.T) {
			t.Parallel()
			address, protocol := abcitest.SocketAddress(t), strings.Replace(server, "cometbft", "socket", 1)
			serve := func(app abci.Application) (stop func()) {
				if server == "cometbft" {
					s := cmtserver.NewSocketServer(address, app)
					require.NoError(t, s.Start())
					stop = sync.OnceFunc(func() { require.NoError(t, s.Stop()) })
				} else {
					listener, err := net.Listen("unix", strings.TrimPrefix(address, "unix://"))
					require.NoError(t, err)
					ctx, cancel := context.WithCancel(context.Background())
					served := make(chan error, 1)
					go func() {
						served <- abciserver.Serve(ctx, listener, abciwire.Protocol(protocol), app, slog.New(slog.DiscardHandler))
					}()
					stop = sync.OnceFunc(func() { cancel(); require.NoError(t, <-served) })
				}
				t.Cleanup(stop)
				return stop
			}
			n := nodetest.Start(t, speaking(protocol, network(1, 1, address)))
			client := n.Client(0, 0)

			// A restart that mends nothing costs one more attempt.
			for range 2 {
				app := new(halting)
				stop := serve(app)
				nodetest.Await(t, "the failure", func() bool { return app.failures.Load() > 0 })
				require.Contains(t, awaitProblem(t, n.Nodes[0], 0, "halt per configuration"), "it has halted")
				nodetest.Await(t, "status to give the height", func() bool {
					status, err := client.Status(t.Context())
					return err == nil && status.SyncInfo.LatestBlockHeight >= haltHeight-1
				})
				stop()
				require.EqualValues(t, 1, app.failures.Load())
			}
			serve(abci.NewBaseApplication())
			require.Greater(t, commit(t, client, "mended").Height, int64(haltHeight))
			require.NoError(t, n.Node(0).Err())
		})
	}
}

func TestAHaltedShardResumesWhenTheProcessThatTheNodeStartedEnds(t *testing.T) {
	t.Parallel()
	// The second process is a kvstore, whose hashes are not those of the counter's blocks.
	dir := t.TempDir()
	script := `echo $$ > "$1/pid"; %s=%s exec "$0" abci $(cat "$1/app") --address "$2"`
	line := fmt.Sprintf(`exec:sh -c '`+script+`' '%s' '%s' {addr}`, programVariable, shardmint, self(t), dir)
	become := func(app string) {
		pid, unknown := os.ReadFile(filepath.Join(dir, "pid"))
		require.NoError(t, os.WriteFile(filepath.Join(dir, "app"), []byte(app), 0o600))
		if unknown == nil {
			id, err := strconv.Atoi(strings.TrimSpace(string(pid)))
			require.NoError(t, err)
			require.NoError(t, syscall.Kill(id, syscall.SIGTERM))
		}
	}
	become("counter")
	n := nodetest.Start(t, network(1, 1, line))
	count(t, n.Client(0, 0), 0, 1)
	become("kvstore --dir " + filepath.Join(dir, "state"))
	awaitProblem(t, n.Nodes[0], 0, "it has halted")
	become("counter")
	count(t, n.Client(0, 0), 1, 2)
}
