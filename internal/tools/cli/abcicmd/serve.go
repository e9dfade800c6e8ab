package abcicmd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/lmittmann/tint"
	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/apps/counter"
	"github.com/shardmint/shardmint/apps/kvstore"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciserver"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
)

func counterCommand(o *options) *cobra.Command {
	var serial bool
	cmd := &cobra.Command{
		Use:     "counter",
		Short:   "Serve the counter application",
		Example: "  shardmint abci counter --serial --address tcp://127.0.0.1:26658",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return o.serve(cmd, counter.New(serial)) },
	}
	cmd.Flags().BoolVar(&serial, "serial", false, "require each transaction to be the next big-endian integer")
	return cmd
}

func kvstoreCommand(o *options) *cobra.Command {
	var dir string
	cmd := &cobra.Command{
		Use:     "kvstore",
		Short:   "Serve the kvstore application",
		Example: "  shardmint abci kvstore --dir ./kv --abci grpc",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if dir == "" {
				if dir, err = os.MkdirTemp("", "shardmint-kvstore-"); err != nil {
					return fmt.Errorf("cannot make a temporary folder: %w; name one with --dir", err)
				}
				defer os.RemoveAll(dir)
			}
			app, err := kvstore.Open(dir)
			if err != nil {
				return err
			}
			return errors.Join(o.serve(cmd, &handFed{Application: app}), app.Close())
		},
	}
	cmd.Flags().StringVar(&dir, "dir", "", "where to keep the state (default: a temporary folder, removed at exit)")
	return cmd
}

// serve runs until SIGINT or SIGTERM.
func (o *options) serve(cmd *cobra.Command, app abci.Application) error {
	address, protocol, err := o.endpoint()
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	listener, err := abciserver.Listen(address)
	if err != nil {
		return err
	}
	address.Target = listener.Addr().String() // with the port, if it was 0
	log := slog.New(tint.NewHandler(cmd.ErrOrStderr(), &tint.Options{TimeFormat: time.TimeOnly, NoColor: true}))
	log.Info("serving "+cmd.Name(), "address", address.String(), "abci", string(protocol))
	return abciserver.Serve(ctx, listener, protocol, app, log)
}

// handFed lets several deliver_tx commands add up before a commit. Each arrives as a
// block with no height, which would otherwise take the place of the one before.
type handFed struct {
	abci.Application
	txs [][]byte // sent by hand since the last commit
}

func (h *handFed) FinalizeBlock(ctx context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	if req.Height != 0 {
		h.txs = nil
		return h.Application.FinalizeBlock(ctx, req)
	}
	whole := *req
	whole.Txs = append(h.txs, req.Txs...)
	if whole.Size() > abciwire.MaxMessageBytes {
		return nil, fmt.Errorf("more than %d bytes of transactions await a commit; send one", abciwire.MaxMessageBytes)
	}
	res, err := h.Application.FinalizeBlock(ctx, &whole)
	if err != nil {
		return nil, err
	}
	res.TxResults, h.txs = res.TxResults[len(h.txs):], whole.Txs
	return res, nil
}

func (h *handFed) Commit(ctx context.Context, req *abci.RequestCommit) (*abci.ResponseCommit, error) {
	h.txs = nil
	return h.Application.Commit(ctx, req)
}
