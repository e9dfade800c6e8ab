package statetree

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
)

const (
	pageLevels = 3
	fanOut     = 1 << pageLevels
	// maxInline is the size of the largest leaf that its page holds. A larger one is a record of
	// its own, so that its neighbours' changes do not copy it.
	maxInline = 64
)

var errMalformed = errors.New("a record is malformed")

type digest = [sha256.Size]byte

// bit returns the turn that path takes at a level of the tree.
func bit(path *digest, level int) int {
	if level >= 8*len(path) {
		return 0
	}
	return int(path[level/8]>>(7-level%8)) & 1
}

// digit returns the slot that path takes in a page that is depth pages below the root.
func digit(path *digest, depth int) int {
	level := depth * pageLevels
	return bit(path, level)<<2 | bit(path, level+1)<<1 | bit(path, level+2)
}

func hashPair(tag byte, a, b *digest) digest {
	var input [1 + 2*sha256.Size]byte
	input[0] = tag
	copy(input[1:], a[:])
	copy(input[1+sha256.Size:], b[:])
	return sha256.Sum256(input[:])
}

func leafHash(path *digest, value []byte) digest {
	valueHash := sha256.Sum256(value)
	return hashPair(0, path, &valueHash)
}

func innerHash(left, right *digest) digest { return hashPair(1, left, right) }

// ref is where a record lies in the log. The size includes the record's checksum.
type ref struct {
	offset uint64
	size   uint32
}

const refBytes = 12

func (r ref) append(b []byte) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(b, r.offset), r.size)
}

func decodeRef(b []byte) ref {
	return ref{offset: binary.BigEndian.Uint64(b), size: binary.BigEndian.Uint32(b[8:])}
}

type kind uint8

const (
	empty kind = iota
	inner
	storedLeaf
	inlineLeaf // on disk, its size is added to this
)

// slot describes a subtree.
type slot struct {
	kind   kind
	hash   digest
	at     ref    // of an inner node's page, or of a stored leaf
	inline []byte // an inline leaf
}

func (s *slot) isLeaf() bool { return s.kind >= storedLeaf }

// tag tells a stored slot's kind and size.
func (s *slot) tag() byte { return byte(s.kind) + byte(len(s.inline)) }

func (s *slot) appendBody(b []byte) []byte {
	switch s.kind {
	case empty:
		return b
	case inlineLeaf:
		return append(append(b, s.hash[:]...), s.inline...)
	}
	return s.at.append(append(b, s.hash[:]...))
}

func bodyBytes(tag byte) int {
	switch k := kind(tag); {
	case k == empty:
		return 0
	case k >= inlineLeaf:
		return sha256.Size + int(k-inlineLeaf)
	}
	return sha256.Size + refBytes
}

// decode reads the slot whose body b begins with, and returns the rest.
func (s *slot) decode(tag byte, b []byte) ([]byte, error) {
	size := bodyBytes(tag)
	if size > len(b) {
		return nil, errMalformed
	}
	*s = slot{kind: min(kind(tag), inlineLeaf)}
	if s.kind != empty {
		s.hash = digest(b)
		if rest := b[sha256.Size:size]; s.kind == inlineLeaf {
			s.inline = rest
		} else {
			s.at = decodeRef(rest)
		}
	}
	return b[size:], nil
}

// page is the subtrees that hang three levels below an inner node. It is stored as their tags and
// then their bodies, so that a read finds one slot without touching the memory of the others.
type page [fanOut]slot

func (p *page) append(b []byte) []byte {
	for i := range p {
		b = append(b, p[i].tag())
	}
	for i := range p {
		b = p[i].appendBody(b)
	}
	return b
}

func (p *page) decode(b []byte) (err error) {
	if len(b) < fanOut {
		return errMalformed
	}
	rest := b[fanOut:]
	for i := range p {
		if rest, err = p[i].decode(b[i], rest); err != nil {
			return err
		}
	}
	return nil
}

// decodeChild reads one slot of a stored page.
func (s *slot) decodeChild(b []byte, i int) error {
	if len(b) < fanOut {
		return errMalformed
	}
	at := fanOut
	for _, tag := range b[:i] {
		at += bodyBytes(tag)
	}
	_, err := s.decode(b[i], b[min(at, len(b)):])
	return err
}

// fold returns the subtree over a run of slots whose length is a power of two. If that is an inner
// node, it has a hash but no place in the log.
func fold(slots []slot) slot {
	if len(slots) == 1 {
		return slots[0]
	}
	left, right := fold(slots[:len(slots)/2]), fold(slots[len(slots)/2:])
	switch {
	case left.kind == empty && right.kind != inner:
		return right
	case right.kind == empty && left.kind != inner:
		return left
	}
	return slot{kind: inner, hash: innerHash(&left.hash, &right.hash)}
}

// A leaf is the key's length as a varint, the key and the value.
func appendLeaf(b, key, value []byte) []byte {
	return append(append(binary.AppendUvarint(b, uint64(len(key))), key...), value...)
}

func splitLeaf(leaf []byte) (key, value []byte, err error) {
	size, n := binary.Uvarint(leaf)
	if n <= 0 || size == 0 || size >= uint64(len(leaf)-n) {
		return nil, nil, errMalformed
	}
	end := n + int(size)
	return leaf[n:end:end], leaf[end:len(leaf):len(leaf)], nil
}
