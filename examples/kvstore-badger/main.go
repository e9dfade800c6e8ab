// Kvstore-badger is a Shardmint node with its own application inside: a key-value store on Badger.
package main

import (
	"cmp"
	"context"
	"flag"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/node"
)

func main() {
	home := flag.String("home", "", "a `folder` made by shardmint init or shardmint testnet")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := run(ctx, *home); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, home string) error {
	n, err := node.Start(node.Config{
		Home:   home,
		App:    func(s node.Shard) (abci.Application, error) { return open(s.Dir) },
		Logger: slog.Default(),
	})
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
	case <-n.Done():
	}
	err = n.Close()
	return cmp.Or(n.Err(), err)
}
