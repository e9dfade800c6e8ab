package statetree

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"
)

// change sets or deletes one key.
type change struct {
	path digest
	leaf []byte // nil to delete
}

func comparePaths(a, b *change) int {
	if c := cmp.Compare(binary.BigEndian.Uint64(a.path[:]), binary.BigEndian.Uint64(b.path[:])); c != 0 {
		return c
	}
	return bytes.Compare(a.path[:], b.path[:])
}

// Batch gathers changes to the last commit, in memory. Its first error is kept for Stage to return,
// so that the rules of an application need not handle a failing disk at every step.
type Batch struct {
	reader
	base    head
	changes map[digest]*change
	err     error
}

// Begin returns an empty batch. It is void after the next commit.
func (t *Tree) Begin() *Batch {
	t.writing.Lock()
	defer t.writing.Unlock()
	return &Batch{
		reader:  reader{tree: t, start: t.log.end},
		base:    t.latest(),
		changes: map[digest]*change{},
	}
}

// Get returns the key's value, which the caller must not change, or nil if it has none.
func (b *Batch) Get(key []byte) (value []byte) {
	path := sha256.Sum256(key)
	var err error
	if c := b.changes[path]; c == nil {
		value, err = b.get(b.base.root, key, &path)
	} else if c.leaf != nil {
		_, value, err = splitLeaf(c.leaf)
	}
	b.Fail(err)
	return value
}

// Set gives the key a value. ICS-23 can prove neither an empty key nor an empty value.
func (b *Batch) Set(key, value []byte) {
	if len(key) == 0 || len(value) == 0 {
		b.Fail(errors.New("the state takes no empty key or value"))
		return
	}
	leaf := appendLeaf(make([]byte, 0, binary.MaxVarintLen32+len(key)+len(value)), key, value)
	path := sha256.Sum256(key)
	b.changes[path] = &change{path: path, leaf: leaf}
}

// Delete removes the key, if it is there.
func (b *Batch) Delete(key []byte) {
	path := sha256.Sum256(key)
	b.changes[path] = &change{path: path}
}

// Fail makes Stage return err, unless err is nil or the batch has failed already.
func (b *Batch) Fail(err error) {
	if b.err == nil {
		b.err = err
	}
}

// Stage computes the new tree, without writing anything.
func (b *Batch) Stage() (*Staged, error) {
	if b.err != nil {
		return nil, b.err
	}
	changes := make([]*change, 0, len(b.changes))
	for _, c := range b.changes {
		changes = append(changes, c)
	}
	slices.SortFunc(changes, comparePaths)
	return b.stage(changes)
}

func (b *Batch) stage(sorted []*change) (*Staged, error) {
	s := &Staged{reader: b.reader, head: b.base}
	if spare := b.tree.spareFrame.Swap(nil); spare != nil {
		s.frame = (*spare)[:frameHeaderBytes]
	} else {
		s.frame = make([]byte, frameHeaderBytes)
	}
	if _, err := s.apply(&s.head.root, 0, 0, sorted); err != nil {
		return nil, err
	}
	return s, nil
}
