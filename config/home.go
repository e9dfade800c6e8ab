package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
)

// Home is the path of the folder that holds all of a node's files.
type Home string

// ConfigDir holds the settings, the genesis and the keys.
func (h Home) ConfigDir() string { return filepath.Join(string(h), "config") }

// ConfigFile is config/config.toml.
func (h Home) ConfigFile() string { return filepath.Join(h.ConfigDir(), "config.toml") }

// GenesisFile is config/genesis.json.
func (h Home) GenesisFile() string { return filepath.Join(h.ConfigDir(), "genesis.json") }

// MinerKeyFile holds the keys with which a miner votes.
func (h Home) MinerKeyFile() string { return filepath.Join(h.ConfigDir(), "miner_key.json") }

// NodeKeyFile holds the key that gives the node its peer ID.
func (h Home) NodeKeyFile() string { return filepath.Join(h.ConfigDir(), "node_key.json") }

// AccountsDir holds the keys of coin accounts, one a file.
func (h Home) AccountsDir() string { return filepath.Join(h.ConfigDir(), "accounts") }

// AccountFile holds the key of one account.
func (h Home) AccountFile(name string) string { return filepath.Join(h.AccountsDir(), name+".json") }

// DataDir holds all that the node writes as it runs.
func (h Home) DataDir() string { return filepath.Join(string(h), "data") }

// SignerDir holds the record of what the miner has signed. It alone, of all the data, cannot be
// fetched again from peers.
func (h Home) SignerDir() string { return filepath.Join(h.DataDir(), "signer") }

// Path resolves a path from config.toml, where a relative one starts in ConfigDir. An empty path
// stays empty.
func (h Home) Path(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(h.ConfigDir(), path)
}

// ErrInUse is wrapped by the error for a home that is locked.
var ErrInUse = errors.New("in use")

// Lock keeps other nodes, of this process or another, out of the home until unlock is called or
// the process ends, however it ends. It refuses a home of CometBFT's.
func (h Home) Lock() (unlock func() error, err error) {
	if err := h.checkNotComet(); err != nil {
		return nil, err
	}
	// The file is never removed: two processes could then each lock a file of that name.
	path := filepath.Join(string(h), ".lock")
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o644)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, missingError{string(h), "make a home with `shardmint init` or `shardmint testnet`, or name another with --home"}
	}
	if err != nil {
		return nil, fmt.Errorf("lock the home: %w", err)
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = file.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, fmt.Errorf("the home %s is %w by %s; stop it first, or name another home with --home", h, ErrInUse, holder(path))
		}
		return nil, fmt.Errorf("lock %s: %w", path, err)
	}
	// The process ID only improves the message above, so a full disk need not stop the lock.
	if file.Truncate(0) == nil {
		_, _ = fmt.Fprintln(file, os.Getpid())
	}
	return sync.OnceValue(func() error {
		// Closing is not enough while a child that is being started shares the descriptor.
		return errors.Join(syscall.Flock(int(file.Fd()), syscall.LOCK_UN), file.Close())
	}), nil
}

func holder(lockFile string) string {
	text, _ := os.ReadFile(lockFile)
	if pid, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
		return fmt.Sprint("process ", pid)
	}
	return "another process"
}
