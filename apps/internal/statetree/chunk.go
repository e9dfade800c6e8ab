package statetree

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
)

// ChunkFormat is the version of the chunks that Export writes and Import reads.
//
// A chunk is the size of its leaves (4 bytes, big-endian); the leaves in the order of their paths,
// each after its size (4 bytes); and the hashes of the subtrees beside the last leaf's path, top
// first, with zeros for those on the left. The leaves end with the first that brings their size to
// 1 MiB, so every node cuts the same chunks. An importer has everything to the left already, so it
// can check each chunk against the root as it arrives, whoever sent it.
const ChunkFormat = 1

const sizeBytes = 4

// ErrBadChunk is wrapped by the error for a chunk that is not the next part of the wanted state.
var ErrBadChunk = errors.New("the chunk is corrupt")

// Export passes the state to emit in chunks, whose memory it then uses again.
func (v *View) Export(emit func(chunk []byte) error) error {
	chunk := make([]byte, sizeBytes)
	var lastKey []byte
	flush := func() error {
		path := sha256.Sum256(lastKey)
		_, siblings, err := v.follow(v.head.root, &path)
		if err != nil {
			return err
		}
		binary.BigEndian.PutUint32(chunk, uint32(len(chunk)-sizeBytes))
		for level, sibling := range siblings {
			if bit(&path, level) == 1 {
				sibling.hash = digest{}
			}
			chunk = append(chunk, sibling.hash[:]...)
		}
		err = emit(chunk)
		chunk = chunk[:sizeBytes]
		return err
	}
	err := v.walk(&v.head.root, 0, func(key, value []byte) error {
		from := len(chunk) + sizeBytes
		chunk, lastKey = appendLeaf(binary.BigEndian.AppendUint32(chunk, 0), key, value), key
		binary.BigEndian.PutUint32(chunk[from-sizeBytes:], uint32(len(chunk)-from))
		if len(chunk)-sizeBytes < v.tree.limits.chunkBytes {
			return nil
		}
		return flush()
	})
	if err != nil || len(chunk) == sizeBytes {
		return err
	}
	return flush()
}

// Import builds a state from its chunks, at height 0, with one chunk in memory.
type Import struct {
	tree *Tree
	root digest
	last *change
}

// Import clears the tree, to fill it with the state that has this root.
func (t *Tree) Import(root [sha256.Size]byte) (*Import, error) {
	if err := t.Clear(); err != nil {
		return nil, err
	}
	return &Import{tree: t, root: root}, nil
}

// Add takes the next chunk and reports whether the state is now whole. A bad chunk changes nothing.
func (im *Import) Add(chunk []byte) (whole bool, err error) {
	changes, full, hashes, err := decodeChunk(chunk, im.last, im.tree.limits.chunkBytes)
	if err != nil {
		return false, fmt.Errorf("%w: %w", ErrBadChunk, err)
	}
	staged, err := im.tree.Begin().stage(changes)
	if err != nil {
		return false, err
	}
	last := changes[len(changes)-1]
	if whole = staged.head.root.hash == im.root; !whole {
		leaf, left, err := staged.follow(staged.head.root, &last.path)
		if err != nil {
			return false, err
		}
		if !full || len(left)*sha256.Size > len(hashes) || rootOf(leaf.hash, &last.path, left, hashes) != im.root {
			return false, fmt.Errorf("%w: it does not belong to the state with hash %X", ErrBadChunk, im.root)
		}
	}
	im.last = &change{path: last.path}
	return whole, im.tree.Commit(staged, 0)
}

// rootOf hashes up a leaf's path, with what has been imported on its left and what the chunk claims
// on its right.
func rootOf(hash digest, path *digest, left []slot, right []byte) digest {
	for level := len(right)/sha256.Size - 1; level >= 0; level-- {
		var sibling digest
		if bit(path, level) == 0 {
			sibling = digest(right[level*sha256.Size:])
			hash = innerHash(&hash, &sibling)
			continue
		}
		if level < len(left) {
			sibling = left[level].hash
		}
		hash = innerHash(&sibling, &hash)
	}
	return hash
}

// decodeChunk returns the leaves of a chunk, which must all come after previous, and whether they
// reach the size at which a chunk is cut.
func decodeChunk(chunk []byte, previous *change, cutAt int) (changes []*change, full bool, hashes []byte, err error) {
	leaves, hashes, ok := cutSized(chunk)
	if !ok || len(leaves) == 0 || len(hashes)%sha256.Size != 0 || len(hashes) > 8*sha256.Size*sha256.Size {
		return nil, false, nil, errMalformed
	}
	for rest := leaves; len(rest) > 0; {
		if len(leaves)-len(rest) >= cutAt {
			return nil, false, nil, errors.New("it is too long")
		}
		var leaf []byte
		leaf, rest, _ = cutSized(rest)
		key, value, err := splitLeaf(leaf)
		if err != nil {
			return nil, false, nil, err
		}
		// A padded varint would hash the same but move the end of the chunk.
		var size [binary.MaxVarintLen64]byte
		if !bytes.Equal(leaf[:len(leaf)-len(key)-len(value)], binary.AppendUvarint(size[:0], uint64(len(key)))) {
			return nil, false, nil, errMalformed
		}
		next := &change{path: sha256.Sum256(key), leaf: leaf}
		if previous != nil && comparePaths(previous, next) >= 0 {
			return nil, false, nil, errors.New("its keys are out of order")
		}
		changes, previous = append(changes, next), next
	}
	return changes, len(leaves) >= cutAt, hashes, nil
}

func cutSized(b []byte) (field, rest []byte, ok bool) {
	if len(b) < sizeBytes || uint64(binary.BigEndian.Uint32(b)) > uint64(len(b)-sizeBytes) {
		return nil, nil, false
	}
	end := sizeBytes + int(binary.BigEndian.Uint32(b))
	return b[sizeBytes:end], b[end:], true
}
