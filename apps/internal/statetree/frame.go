package statetree

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
)

// A frame is what one commit appends to the log: a header, records, and last among them the head.
// The header is the size of the rest (8 bytes), the size of the head (4), the checksum of the rest
// (4) and the checksum of these three (4).
const frameHeaderBytes = 20

// head describes the state at one height.
type head struct {
	at       ref // of the head itself; not stored
	height   int64
	root     slot
	live     uint64 // bytes of the records that root reaches
	floor    uint64 // none of them lies below this offset
	sweep    sweep
	previous ref
}

func (h *head) append(b []byte) []byte {
	for _, n := range []uint64{uint64(h.height), h.live, h.floor, h.sweep.below} {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	b = append(h.previous.append(b), h.root.tag())
	return append(h.root.appendBody(b), h.sweep.cursor...)
}

func decodeHead(b []byte, at ref) (head, error) {
	const fixedBytes = 4*8 + refBytes + 1
	if len(b) < fixedBytes {
		return head{}, errMalformed
	}
	h := head{
		at:       at,
		height:   int64(binary.BigEndian.Uint64(b)),
		live:     binary.BigEndian.Uint64(b[8:]),
		floor:    binary.BigEndian.Uint64(b[16:]),
		sweep:    sweep{below: binary.BigEndian.Uint64(b[24:])},
		previous: decodeRef(b[32:]),
	}
	var err error
	h.sweep.cursor, err = h.root.decode(b[fixedBytes-1], bytes.Clone(b[fixedBytes:]))
	return h, err
}

func sealFrame(frame []byte, headBytes uint32) {
	body := frame[frameHeaderBytes:]
	binary.BigEndian.PutUint64(frame, uint64(len(body)))
	binary.BigEndian.PutUint32(frame[8:], headBytes)
	binary.BigEndian.PutUint32(frame[12:], bodyChecksum(body))
	binary.BigEndian.PutUint32(frame[16:], checksum(frame[:16]))
}

// bodyChecksum has another polynomial than the records, or it could not tell one intact record
// from another of the same size.
func bodyChecksum(body []byte) uint32 { return crc32.ChecksumIEEE(body) }

// recoverHeads cuts off the frame that a crash left unfinished, if any, and returns the last heads
// that are whole, oldest first.
func (l *pageLog) recoverHeads(limit int) ([]head, error) {
	at, err := l.lastHead()
	if err != nil {
		return nil, err
	}
	var heads []head
	for at.size > 0 && len(heads) < limit && at.offset >= l.list()[0].start {
		record, err := l.read(at)
		if err != nil {
			return nil, err
		}
		h, err := decodeHead(record, at)
		if err != nil {
			return nil, l.damaged(err)
		}
		if h.height == 0 {
			break
		}
		if h.floor < l.list()[0].start {
			if len(heads) == 0 {
				return nil, l.damaged(fmt.Errorf("the file at offset %d is missing", h.floor))
			}
			break
		}
		heads, at = append(heads, h), h.previous
	}
	slices.Reverse(heads)
	return heads, nil
}

func (l *pageLog) lastHead() (ref, error) {
	for n := len(l.list()); n > 0; n-- {
		last := l.list()[n-1]
		at, err := l.scan(last)
		if err != nil {
			return ref{}, err
		}
		if at.size > 0 {
			l.end = at.offset + uint64(at.size)
			if err := last.file.Truncate(int64(l.end - last.start)); err != nil {
				return ref{}, err
			}
			// The process that wrote the last frame may have died before its sync.
			return at, last.file.Sync()
		}
		if err := l.keep(0, n-1); err != nil {
			return ref{}, err
		}
	}
	return ref{}, nil
}

// scan returns the head of a file's last whole frame.
func (l *pageLog) scan(s segment) (last ref, err error) {
	info, err := s.file.Stat()
	if err != nil {
		return ref{}, err
	}
	r := bufio.NewReaderSize(io.NewSectionReader(s.file, 0, info.Size()), 1<<16)
	buffer := make([]byte, 1<<16)
	for offset, end := s.start, s.start+uint64(info.Size()); end-offset >= frameHeaderBytes; {
		var header [frameHeaderBytes]byte
		if _, err := io.ReadFull(r, header[:]); err != nil {
			return ref{}, err
		}
		offset += frameHeaderBytes
		size, headBytes := binary.BigEndian.Uint64(header[:]), binary.BigEndian.Uint32(header[8:])
		if checksum(header[:16]) != binary.BigEndian.Uint32(header[16:]) || size > end-offset || uint64(headBytes) > size {
			break
		}
		sum := crc32.NewIEEE()
		if _, err := io.CopyBuffer(sum, io.LimitReader(r, int64(size)), buffer); err != nil {
			return ref{}, err
		}
		offset += size
		if sum.Sum32() != binary.BigEndian.Uint32(header[12:]) {
			// A frame is synced before the next is begun, so only the last can be torn.
			if offset < end {
				return ref{}, l.damaged(fmt.Errorf("the commit that ends at offset %d fails its checksum", offset))
			}
			break
		}
		last = ref{offset: offset - uint64(headBytes), size: headBytes}
	}
	return last, nil
}
