// Command messages runs a node whose application, a notice board, sends notes to other shards.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/node"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 1 {
		return errors.New("usage: messages HOME, where HOME is a folder made by `shardmint testnet`")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	n, err := node.Start(node.Config{Home: args[0], App: newBoard, Logger: slog.Default()})
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
	case <-n.Done():
	}
	return errors.Join(n.Err(), n.Close())
}

// newBoard is called once for each shard that the node holds.
func newBoard(node.Shard) (abci.Application, error) { return &board{}, nil }
