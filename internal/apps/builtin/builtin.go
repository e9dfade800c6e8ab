// Package builtin opens the applications that come with Shardmint, by name.
package builtin

import (
	"path/filepath"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/apps/counter"
	"github.com/shardmint/shardmint/apps/kvstore"
	"github.com/shardmint/shardmint/apps/noop"
	"github.com/shardmint/shardmint/internal/base/vfs"
)

// Mark is a file in the folder of a built-in application, which a rollback may delete. The settings
// cannot tell: those of a program that embeds its own application name a built-in one too.
const Mark = "built-in"

// Opener starts an application in a folder that exists.
type Opener func(disk vfs.FS, dir string) (abci.Application, error)

// Named returns the opener of a built-in application, or nil.
func Named(name string) Opener {
	switch name {
	case "coin":
		return marking(func(disk vfs.FS, dir string) (abci.Application, error) { return coin.OpenOn(disk, dir) })
	case "kvstore":
		return marking(func(disk vfs.FS, dir string) (abci.Application, error) { return kvstore.OpenOn(disk, dir) })
	case "counter":
		return marking(func(vfs.FS, string) (abci.Application, error) { return counter.New(false), nil })
	case "noop":
		return marking(func(vfs.FS, string) (abci.Application, error) { return noop.New(), nil })
	}
	return nil
}

func marking(open Opener) Opener {
	return func(disk vfs.FS, dir string) (abci.Application, error) {
		if err := vfs.WriteAtomic(disk, filepath.Join(dir, Mark), nil, 0o600); err != nil {
			return nil, err
		}
		return open(disk, dir)
	}
}
