package node

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/apps/builtin"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
)

// CheckApp returns an error unless name is one that the setting app may have.
func CheckApp(name string) error {
	if builtin.Named(name) != nil {
		return nil
	}
	if !abciconn.IsRemote(name) {
		return fmt.Errorf("there is no application %q; use coin, kvstore, counter, noop, tcp://HOST:PORT, unix://PATH or exec:COMMAND", name)
	}
	dialer, err := abciconn.Remote(abciconn.RemoteOptions{App: name, Dir: os.TempDir()})
	if err != nil {
		return err
	}
	return dialer.Close()
}

// checkAppFor is CheckApp, and also refuses one address for several shards, which would then share one state.
func checkAppFor(settings *config.Config, shards uint32) error {
	one := shards == 1 || settings.Role == config.RoleFull && len(settings.Shards) == 1
	if app := settings.App; !one && abciconn.IsRemote(app) && !isCommand(app) && !strings.Contains(app, "{shard}") && !strings.Contains(app, "{dir}") {
		return fmt.Errorf("the application %s would serve several shards, and each needs an instance of its own; "+
			"put {shard} in the address, as in tcp://127.0.0.1:2700{shard}, or let the node start them with exec:COMMAND", app)
	}
	return CheckApp(settings.App)
}

func isCommand(app string) bool { return strings.HasPrefix(app, "exec:") }

// keepsStateInDir reports whether deleting a shard's folder resets its application.
func keepsStateInDir(app string) bool {
	return builtin.Named(app) != nil || isCommand(app) && strings.Contains(app, "{dir}")
}

func (n *Node) openApp(index uint32, dir string) (abciconn.Dialer, error) {
	open := n.cfg.App
	if named := builtin.Named(n.settings.App); open == nil && named != nil {
		open = func(s Shard) (abci.Application, error) { return named(n.disk(), s.Dir) }
	}
	if open == nil {
		return abciconn.Remote(abciconn.RemoteOptions{
			App: n.settings.App, Protocol: n.settings.ABCI, Shard: index, Dir: dir, Logger: n.log.With("shard", index),
		})
	}
	if err := vfs.MkdirAll(n.disk(), dir); err != nil {
		return nil, err
	}
	app, err := open(Shard{Index: index, Count: n.chain.Shards(), Dir: dir})
	if err != nil {
		return nil, err
	}
	if app == nil {
		return nil, errors.New("the function Config.App returned neither an application nor an error")
	}
	return inProcess{abciconn.Local(app), app}, nil
}

// inProcess closes its application along with its dialer.
type inProcess struct {
	abciconn.Dialer
	app abci.Application
}

func (p inProcess) Close() error {
	err := p.Dialer.Close()
	if closer, ok := p.app.(io.Closer); ok {
		err = errors.Join(err, closer.Close())
	}
	return err
}
