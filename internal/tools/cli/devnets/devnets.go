// Package devnets lets commands find the devnets that their user is running.
//
// Each devnet keeps a small file locked in the user's cache folder. The lock ends with the
// process, however that ends, so a file that nobody holds is known to be stale.
package devnets

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

const maxEntryBytes = 64 << 10

// Devnet is a running devnet.
type Devnet struct {
	// Home and URL are those of its first node.
	Home string `json:"home"`
	URL  string `json:"url"`
	// Ports are where its nodes serve clients.
	Ports []int `json:"ports"`
	// Temporary says that its homes are removed when it stops.
	Temporary bool `json:"temporary"`
	// Started is set by Announce.
	Started time.Time `json:"started"`
}

func folder() (string, error) {
	cache, err := os.UserCacheDir()
	return filepath.Join(cache, "shardmint", "devnets"), err
}

// Announce lists a devnet until withdraw is called or the process ends.
func Announce(d Devnet) (withdraw func(), err error) {
	dir, err := folder()
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	file, err := os.CreateTemp(dir, "")
	if err != nil {
		return nil, err
	}
	// The file gets the name that Running looks for only once it is whole and locked.
	path := file.Name() + ".json"
	withdraw = func() { _ = errors.Join(os.Remove(file.Name()), os.Remove(path), file.Close()) }
	d.Started = time.Now()
	if err = errors.Join(syscall.Flock(int(file.Fd()), syscall.LOCK_EX), json.NewEncoder(file).Encode(d)); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		withdraw()
		return nil, err
	}
	return withdraw, nil
}

// Running returns the devnets that are running, the newest first.
func Running() (running []Devnet) {
	dir, err := folder()
	if err != nil {
		return nil
	}
	entries, _ := os.ReadDir(dir) // No devnet can have announced itself in a folder that cannot be read.
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) != ".json" {
			continue
		}
		if d, ok := read(filepath.Join(dir, entry.Name())); ok {
			running = append(running, d)
		}
	}
	slices.SortFunc(running, func(a, b Devnet) int { return b.Started.Compare(a.Started) })
	return running
}

// read removes the file of a devnet that was killed.
func read(path string) (d Devnet, running bool) {
	file, err := os.Open(path)
	if err != nil {
		return d, false
	}
	defer file.Close()
	if syscall.Flock(int(file.Fd()), syscall.LOCK_SH|syscall.LOCK_NB) == nil {
		_ = os.Remove(path)
		return d, false
	}
	err = json.NewDecoder(io.LimitReader(file, maxEntryBytes)).Decode(&d)
	return d, err == nil
}
