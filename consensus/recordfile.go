package consensus

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/shardmint/shardmint/consensus/internal/guard"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/wire"
)

const (
	recordFormat = 1
	// copyBytes puts each copy of the record in a disk block of its own.
	copyBytes = 4096
)

// recordFile stores what a miner has signed in one shard. Two copies are overwritten in place before any
// signature is returned, so if one is torn or corrupted, the other still covers every signature. If the
// copies were written alternately, the survivor could be one signature behind.
type recordFile struct {
	mu     sync.Mutex
	file   vfs.File
	record guard.Record
	// writes counts the writes, and so identifies the newer copy after a crash between the two.
	writes uint64
	// failed is set permanently once the file's contents are in doubt.
	failed error
}

func openRecordFile(disk vfs.FS, path string) (*recordFile, error) {
	f := &recordFile{}
	data, err := vfs.ReadFile(disk, path)
	if errors.Is(err, fs.ErrNotExist) {
		data = f.encode()
		err = vfs.CreateAtomic(disk, path, data, 0o600)
	}
	if err != nil {
		return nil, fmt.Errorf("open the signer's record: %w", err)
	}
	if err := f.decode(path, data); err != nil {
		return nil, err
	}
	if f.file, err = disk.OpenFile(path, os.O_WRONLY, 0); err != nil {
		return nil, fmt.Errorf("open the signer's record: %w", err)
	}
	// Rewriting repairs a bad copy, and makes durable what a killed process left in the page cache.
	if err := errors.Join(f.write(), disk.SyncDir(filepath.Dir(path))); err != nil {
		return nil, errors.Join(err, f.file.Close())
	}
	return f, nil
}

// encode returns both copies. Each is its fields, zeros, and the SHA-256 of those.
func (f *recordFile) encode() []byte {
	r := f.record
	body := make([]byte, copyBytes-len(crypto.Hash{}), copyBytes)
	copy(body, canon.For("signed").Uint32(recordFormat).Uint64(f.writes).
		Int64(r.Height).Uint32(r.Round).Hash(r.Proposal).Hash(r.GC1).Hash(r.GC2).Bool(r.BA))
	return bytes.Repeat(canon.Bytes(body).Hash(crypto.Sum(body)), 2)
}

func (f *recordFile) decode(path string, data []byte) error {
	found := false
	for ; len(data) >= copyBytes; data = data[copyBytes:] {
		body := data[:copyBytes-len(crypto.Hash{})]
		if crypto.Sum(body) != crypto.Hash(data[len(body):]) {
			continue
		}
		r := canon.Read("signed", body)
		if err := store.CheckFormat(path, r.Uint32(), recordFormat); err != nil {
			return err
		}
		writes := r.Uint64()
		record := guard.Record{Height: r.Int64(), Round: r.Uint32(), Proposal: r.Hash(), GC1: r.Hash(), GC2: r.Hash(), BA: r.Bool()}
		if writes >= f.writes {
			f.writes, f.record, found = writes, record, true
		}
	}
	if !found {
		return fmt.Errorf("the signer's record %s is damaged, so the miner cannot tell what it has signed; "+
			"check the disk, and delete that file only once the shard has decided a later height than this node reached", path)
	}
	return nil
}

func (f *recordFile) note(ballot wire.Ballot) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.failed != nil {
		return f.failed
	}
	next, err := f.record.Sign(ballot)
	if err != nil {
		return fmt.Errorf("%w %s at height %d, round %d: %w", ErrRefused, ballot.Step, ballot.Height, ballot.Round, err)
	}
	if next != f.record {
		f.record = next
		f.failed = f.write()
	}
	return f.failed
}

func (f *recordFile) write() error {
	f.writes++
	_, err := f.file.WriteAt(f.encode(), 0)
	if err == nil {
		err = f.file.Sync()
	}
	if err != nil {
		return fmt.Errorf("write the signer's record: %w; check the disk, then start again", err)
	}
	return nil
}

func (f *recordFile) close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.failed = errSignerClosed
	return f.file.Close()
}
