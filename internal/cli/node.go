package cli

import (
	"errors"
	"log/slog"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/wire"
)

// runningNode is what the commands use of package node.
type runningNode interface {
	Close() error
	RPCURL() string
	Done() <-chan struct{}
	Err() error
	Tips() []wire.Tip
}

var errNoNode = errors.New("this build has no node")

func startNode(config.Home, *config.Config, *slog.Logger) (runningNode, error) { return nil, errNoNode }

func checkApp(string) error { return nil }

func rollBack(config.Home, uint32) (int64, []byte, error) { return 0, nil, errNoNode }
