package node

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/apps/builtin"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/ledger"
	"github.com/shardmint/shardmint/shard"
	"github.com/shardmint/shardmint/wire"
)

// dataFormat is the version of the layout of data/. Each store in it has a version of its own.
const dataFormat = 1

// claimData marks new data with its format and its genesis, and refuses data of any other.
func claimData(disk vfs.FS, home config.Home, chain *wire.Chain) error {
	const layout = "format %d\ngenesis %s\n"
	path := filepath.Join(home.DataDir(), "FORMAT")
	text, err := vfs.ReadFile(disk, path)
	if errors.Is(err, fs.ErrNotExist) {
		return vfs.WriteAtomic(disk, path, fmt.Appendf(nil, layout, dataFormat, chain.Genesis), 0o600)
	}
	if err != nil {
		return err
	}
	var format uint32
	var genesis string
	fields, _ := fmt.Sscanf(string(text), layout, &format, &genesis)
	if fields > 0 {
		if err := store.CheckFormat(home.DataDir(), format, dataFormat); err != nil {
			return err
		}
	}
	switch {
	case fields < 2:
		return fmt.Errorf("%s is damaged; restore it from a backup, or delete it if %s is of this genesis", path, home.DataDir())
	case !strings.EqualFold(genesis, chain.Genesis.String()):
		return fmt.Errorf("%s is of another genesis than %s (%.12s… and %.12s…); put the original genesis back, "+
			"or delete the old chain with `shardmint unsafe-reset-all`", home.DataDir(), home.GenesisFile(), genesis, chain.Genesis)
	}
	return nil
}

// Rollback takes a stopped node's shard back one block, so that the block is executed again at the
// next start, and returns the height and application hash that then stand. A built-in application
// is reset, to be replayed; any other must be taken back to that height, or reset, by its operator.
// The record of what the miner has signed stays as it is.
func Rollback(home string, index uint32) (height int64, appHash []byte, err error) {
	h := config.Home(home)
	unlock, err := h.Lock()
	if err != nil {
		return 0, nil, err
	}
	defer func() { err = errors.Join(err, unlock()) }()
	genesis, err := config.LoadGenesis(h.GenesisFile())
	if err != nil {
		return 0, nil, err
	}
	dir := shard.Dir(h.DataDir(), index)
	if _, err := os.Stat(dir); err != nil {
		return 0, nil, fmt.Errorf("this node has no data of shard %d: %w", index, err)
	}
	if err := claimData(vfs.OS{}, h, genesis.Chain()); err != nil {
		return 0, nil, err
	}
	_, err = os.Stat(filepath.Join(shard.AppDir(dir), builtin.Mark))
	reset := err == nil
	if height, appHash, err = ledger.Rollback(dir, genesis, index, reset); err != nil {
		return 0, nil, fmt.Errorf("shard %d: %w", index, err)
	}
	if reset {
		err = os.RemoveAll(shard.AppDir(dir))
	}
	return height, appHash, err
}
