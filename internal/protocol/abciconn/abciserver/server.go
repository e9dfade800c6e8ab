// Package abciserver serves an ABCI 2.0 application over any of the four protocols.
package abciserver

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"syscall"

	abci "github.com/cometbft/cometbft/abci/types"
	"golang.org/x/net/netutil"

	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
)

// maxConnections leaves room for a node's four and for people debugging. More wait.
const maxConnections = 64

// Listen opens the address. It replaces a Unix socket that a dead server left behind.
func Listen(address abciwire.Address) (net.Listener, error) {
	listener, err := net.Listen(address.Network, address.Target)
	if errors.Is(err, syscall.EADDRINUSE) && abandoned(address) && os.Remove(address.Target) == nil {
		listener, err = net.Listen(address.Network, address.Target)
	}
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("%s is in use; stop what holds it, or choose another --address", address)
	case err != nil:
		return nil, fmt.Errorf("cannot listen at %s: %w; choose another --address", address, err)
	}
	return listener, nil
}

func abandoned(address abciwire.Address) bool {
	if address.Network != "unix" {
		return false
	}
	if info, err := os.Lstat(address.Target); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	conn, err := net.Dial(address.Network, address.Target)
	if err == nil {
		_ = conn.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}

// Serve answers until ctx ends, closes the listener, and returns once no call is
// under way. The application is called as abciconn.Local calls it. One with the method
// SetOption(key, value string) error gets 0.34's options through it.
//
// Over a classic protocol the application must let a block be executed again before
// Commit, since a client may want a transaction's result before it ends the block.
func Serve(ctx context.Context, listener net.Listener, protocol abciwire.Protocol, app abci.Application, log *slog.Logger) error {
	defer listener.Close()
	conn, err := abciconn.Local(app).Dial(context.WithoutCancel(ctx))
	if err != nil {
		return err
	}
	defer conn.Close()
	s := &server{protocol: protocol, app: conn, log: log}
	s.options, _ = app.(optionSetter)

	listener = netutil.LimitListener(listener, maxConnections)
	if protocol == abciwire.GRPC {
		err = s.serveGRPC(ctx, listener)
	} else {
		err = s.serveSockets(ctx, listener)
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}
