package discovery

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

const (
	bookVersion      = 1
	bookPeers        = 1024
	bookAddrsPerPeer = 4
	maxBookBytes     = 8 << 20
)

var errNewerBook = errors.New("written by a newer version of Shardmint")

// bookFile is the address book as JSON.
type bookFile struct {
	Version int         `json:"version"`
	Genesis string      `json:"genesis"`
	Peers   []bookEntry `json:"peers"`
}

type bookEntry struct {
	ID       peer.ID        `json:"id"`
	Addrs    []ma.Multiaddr `json:"addrs"`
	LastSeen time.Time      `json:"last_seen"`
}

// book is the address book: the most recently seen peers, saved to a file if it has a path.
type book struct {
	disk    vfs.FS
	path    string
	genesis string

	mu    sync.Mutex
	peers map[peer.ID]bookEntry
}

// openBook starts afresh if the file is damaged or of another chain, since all
// it held can be found again. It refuses only to overwrite a newer format.
func openBook(disk vfs.FS, path string, genesis [32]byte, log *slog.Logger) (*book, error) {
	b := &book{disk: disk, path: path, genesis: hex.EncodeToString(genesis[:]), peers: make(map[peer.ID]bookEntry)}
	if path == "" {
		return b, nil
	}
	data, err := readAtMost(disk, path, maxBookBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return b, nil
	} else if err != nil {
		return nil, fmt.Errorf("cannot read the address book: %w", err)
	}
	switch file, err := decodeBook(data); {
	case errors.Is(err, errNewerBook):
		return nil, fmt.Errorf("the address book %s was %w; upgrade, or delete the file", path, err)
	case err != nil:
		log.Warn("the address book is damaged; starting a new one", "file", path, "err", err)
	case file.Genesis != b.genesis:
		log.Warn("the address book is of another chain; starting a new one", "file", path)
	default:
		b.add(file.Peers)
	}
	return b, nil
}

func readAtMost(disk vfs.FS, path string, limit int64) ([]byte, error) {
	f, err := vfs.Open(disk, path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.NewSectionReader(f, 0, limit))
}

func decodeBook(data []byte) (bookFile, error) {
	// The version is read alone: a newer format may change any other field.
	var head struct{ Version int }
	switch err := json.Unmarshal(data, &head); {
	case err != nil:
		return bookFile{}, err
	case head.Version > bookVersion:
		return bookFile{}, fmt.Errorf("%w (format %d; this one reads %d)", errNewerBook, head.Version, bookVersion)
	case head.Version < 1:
		return bookFile{}, errors.New("it has no version")
	}
	var file bookFile
	err := json.Unmarshal(data, &file)
	return file, err
}

func (b *book) add(entries []bookEntry) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, e := range entries {
		e.Addrs = ma.FilterAddrs(e.Addrs, func(a ma.Multiaddr) bool { return len(a) > 0 })
		if e.Addrs = e.Addrs[:min(len(e.Addrs), bookAddrsPerPeer)]; e.ID != "" && len(e.Addrs) > 0 {
			b.peers[e.ID] = e
		}
	}
	for _, e := range b.newestFirst()[min(len(b.peers), bookPeers):] {
		delete(b.peers, e.ID)
	}
}

func (b *book) forget(gone func(peer.ID) bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	maps.DeleteFunc(b.peers, func(p peer.ID, _ bookEntry) bool { return gone(p) })
}

func (b *book) newestFirst() []bookEntry {
	return slices.SortedFunc(maps.Values(b.peers), func(x, y bookEntry) int {
		return cmp.Or(y.LastSeen.Compare(x.LastSeen), cmp.Compare(x.ID, y.ID))
	})
}

// sample returns up to n peers: half of them the newest, which are the
// likeliest to answer, and the rest at random.
func (b *book) sample(n int) []peer.AddrInfo {
	b.mu.Lock()
	entries := b.newestFirst()
	b.mu.Unlock()
	rest := entries[min(len(entries), n/2):]
	rand.Shuffle(len(rest), func(i, j int) { rest[i], rest[j] = rest[j], rest[i] })
	var peers []peer.AddrInfo
	for _, e := range entries[:min(len(entries), n)] {
		peers = append(peers, peer.AddrInfo{ID: e.ID, Addrs: e.Addrs})
	}
	return peers
}

// save replaces the file in one step, so a crash leaves the old one or the new.
func (b *book) save() error {
	if b.path == "" {
		return nil
	}
	b.mu.Lock()
	file := bookFile{Version: bookVersion, Genesis: b.genesis, Peers: b.newestFirst()}
	b.mu.Unlock()
	data, err := json.MarshalIndent(file, "", "  ")
	if err != nil {
		return err
	}
	return vfs.WriteAtomic(b.disk, b.path, append(data, '\n'), 0o600)
}
