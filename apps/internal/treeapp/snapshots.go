package treeapp

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/apps/internal/statetree"
	"github.com/shardmint/shardmint/internal/base/vfs"
)

const (
	// The newest keptSnapshots always stay. Up to as many more stay while peers are reading them.
	keptSnapshots = 3
	readerGrace   = time.Minute
)

// snapshotInterval returns the number of blocks between snapshots. It grows with the state, so that
// they cost each block about the same, but not beyond half the height, which a state that grows fast
// would outrun. It depends on nothing else, so that all nodes offer the same heights.
func snapshotInterval(height int64, stateBytes uint64) int64 {
	interval := int64(20)
	for size := uint64(4 << 20); size < stateBytes && interval <= height/4; size *= 2 {
		interval *= 2
	}
	return interval
}

// snapshots writes snapshots in the background, one at a time, and serves them.
type snapshots struct {
	disk   vfs.FS
	dir    string
	ctx    context.Context
	cancel context.CancelFunc
	writer sync.WaitGroup

	mu    sync.Mutex
	busy  bool
	files []*snapshotFile // by height
}

// openSnapshots deletes what it cannot serve, since the next snapshot makes up for it.
func openSnapshots(disk vfs.FS, dir string, stateHeight int64) (*snapshots, error) {
	if err := vfs.MkdirAll(disk, dir); err != nil {
		return nil, err
	}
	entries, err := disk.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	s := &snapshots{disk: disk, dir: dir}
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		if height, err := strconv.ParseInt(entry.Name(), 10, 64); err == nil && height <= stateHeight {
			if file, err := readSnapshotFile(s.disk, path, height); err == nil {
				s.files = append(s.files, file)
				continue
			}
		}
		if err := s.disk.Remove(path); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(s.files, func(a, b *snapshotFile) int { return cmp.Compare(a.height, b.height) })
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s, nil
}

func (s *snapshots) close() {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.writer.Wait()
}

// consider takes a snapshot of the view if one is due, and closes it.
func (s *snapshots) consider(view *statetree.View) {
	if view.Empty() || view.Height()%snapshotInterval(view.Height(), view.Bytes()) != 0 {
		view.Close()
		return
	}
	s.take(view)
}

// take writes a snapshot of the view, unless one is being written, and closes it.
func (s *snapshots) take(view *statetree.View) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.busy || s.ctx.Err() != nil {
		view.Close()
		return
	}
	s.busy = true
	var previous *snapshotFile
	if len(s.files) > 0 {
		previous = s.files[len(s.files)-1]
	}
	s.writer.Go(func() {
		defer view.Close()
		file, err := s.write(view, previous)
		for _, old := range s.finish(file) {
			err = errors.Join(err, s.disk.Remove(old.path))
		}
		if err != nil && s.ctx.Err() == nil {
			slog.Warn("could not write a snapshot", "dir", s.dir, "height", view.Height(), "err", err)
		}
	})
}

func (s *snapshots) write(view *statetree.View, previous *snapshotFile) (*snapshotFile, error) {
	path := filepath.Join(s.dir, fmt.Sprint(view.Height()))
	// On an idle chain only the height differs, and that is in the name.
	if previous == nil || !bytes.Equal(previous.hash, view.Hash()) || s.disk.Link(previous.path, path) != nil {
		if err := writeSnapshotFile(s.ctx, s.disk, path, view); err != nil {
			return nil, err
		}
	}
	return readSnapshotFile(s.disk, path, view.Height())
}

// finish adds the new file, if any, and returns those that are no longer offered.
func (s *snapshots) finish(file *snapshotFile) (dropped []*snapshotFile) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.busy = false
	if file != nil {
		s.files = append(s.files, file)
	}
	var kept []*snapshotFile
	for _, f := range slices.Backward(s.files) {
		if len(kept) < keptSnapshots || (len(kept) < 2*keptSnapshots && time.Since(f.lastRead) < readerGrace) {
			kept = append(kept, f)
		} else {
			dropped = append(dropped, f)
		}
	}
	slices.Reverse(kept)
	s.files = kept
	return dropped
}

// find returns the snapshot of a height, and notes that it is being read.
func (s *snapshots) find(height uint64) *snapshotFile {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.files {
		if uint64(f.height) == height {
			f.lastRead = time.Now()
			return f
		}
	}
	return nil
}

// ListSnapshots returns the snapshots on disk, newest first.
func (b *Base) ListSnapshots(context.Context, *abci.RequestListSnapshots) (*abci.ResponseListSnapshots, error) {
	b.snapshots.mu.Lock()
	defer b.snapshots.mu.Unlock()
	list := &abci.ResponseListSnapshots{}
	for _, f := range slices.Backward(b.snapshots.files) {
		list.Snapshots = append(list.Snapshots, &abci.Snapshot{
			Height: uint64(f.height), Format: statetree.ChunkFormat, Chunks: uint32(len(f.ends)), Hash: bytes.Clone(f.hash),
		})
	}
	return list, nil
}

// LoadSnapshotChunk returns a chunk, or none if it has no such chunk. A peer chooses what is asked
// for, so no request is an error, which would halt the shard.
func (b *Base) LoadSnapshotChunk(_ context.Context, req *abci.RequestLoadSnapshotChunk) (*abci.ResponseLoadSnapshotChunk, error) {
	f := b.snapshots.find(req.Height)
	if f == nil || req.Format != statetree.ChunkFormat || uint64(req.Chunk) >= uint64(len(f.ends)) {
		return &abci.ResponseLoadSnapshotChunk{}, nil
	}
	chunk, err := f.chunk(req.Chunk)
	if err != nil {
		slog.Warn("could not read a snapshot", "dir", b.snapshots.dir, "height", f.height, "err", err)
	}
	return &abci.ResponseLoadSnapshotChunk{Chunk: chunk}, nil
}
