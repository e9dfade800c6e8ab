// Package request carries requests and their answers between peers.
//
// All services share one protocol. A stream carries one exchange at a time and
// is then kept for the next, so a small request costs one write each way.
//
//	request: name length (1 byte), name, body length (4, big-endian), body
//	reply:   status (1 byte), body length (4, big-endian), body
package request

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"
)

const (
	protocolID    = "/shardmint/request/1"
	maxNameBytes  = 255
	maxErrorBytes = 1024
	maxBodyBytes  = 1 << 30
	// smallBytes is the size up to which a body is copied behind its header and
	// sent in one write, and is allocated before it has arrived.
	smallBytes = 16 << 10
)

type status byte

const (
	statusOK status = iota
	statusFailed
	statusBusy
	statusUnserved
)

// The reasons for which a request gets no answer.
var (
	ErrBusy         = errors.New("the peer is over its limit for this service; try another peer, or later")
	ErrUnserved     = errors.New("the peer does not offer this service")
	ErrTooLarge     = errors.New("too large")
	ErrNotConnected = errors.New("the peer is not connected")
)

// RemoteError is the error that a peer's service returned.
type RemoteError struct {
	// Message is the peer's own text, cut to 1 KiB of printable characters.
	Message string
}

func (e *RemoteError) Error() string { return e.Message }

// Service names a kind of request and bounds it.
type Service struct {
	Name             string
	MaxRequestBytes  int
	MaxResponseBytes int
	PerPeer          int
	Rate             float64
	Timeout          time.Duration
}

func (s Service) withDefaults() Service {
	s.MaxRequestBytes = min(cmp.Or(max(s.MaxRequestBytes, 0), 64<<10), maxBodyBytes)
	s.MaxResponseBytes = min(cmp.Or(max(s.MaxResponseBytes, 0), 1<<20), maxBodyBytes)
	s.PerPeer = cmp.Or(max(s.PerPeer, 0), 16)
	s.Rate = cmp.Or(max(s.Rate, 0), 2000)
	s.Timeout = cmp.Or(max(s.Timeout, 0), 10*time.Second)
	return s
}

func tooLarge(what string, size int64, limit int) error {
	return fmt.Errorf("%s is %w: %d bytes, and the limit is %d", what, ErrTooLarge, size, limit)
}

// writeFrame sends head, the body's length and the body. It calls ending, if
// given, before the last byte leaves.
func writeFrame(w io.Writer, head, body []byte, ending func()) error {
	last := binary.BigEndian.AppendUint32(head, uint32(len(body)))
	if len(body) <= smallBytes {
		last = append(last, body...)
	} else {
		for _, part := range [][]byte{last, body[:len(body)-1]} {
			if _, err := w.Write(part); err != nil {
				return err
			}
		}
		last = body[len(body)-1:]
	}
	if ending != nil {
		ending()
	}
	_, err := w.Write(last)
	return err
}

// readRequestHead reads what follows the first byte of a request.
func readRequestHead(r io.Reader, nameBytes byte) (name string, size int64, err error) {
	head := make([]byte, int(nameBytes)+4)
	if _, err := io.ReadFull(r, head); err != nil {
		return "", 0, err
	}
	return string(head[:nameBytes]), int64(binary.BigEndian.Uint32(head[nameBytes:])), nil
}

func readReply(r io.Reader, limit int) (status, []byte, error) {
	var head [5]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return 0, nil, err
	}
	st, size := status(head[0]), int64(binary.BigEndian.Uint32(head[1:]))
	if st != statusOK {
		limit = maxErrorBytes
	}
	if size > int64(limit) {
		return 0, nil, tooLarge("the response", size, limit)
	}
	body, err := readBody(r, int(size))
	return st, body, err
}

// readBody grows its buffer only as bytes arrive, since the length prefix is untrusted.
func readBody(r io.Reader, size int) ([]byte, error) {
	body := make([]byte, min(size, smallBytes))
	for filled := 0; ; {
		if _, err := io.ReadFull(r, body[filled:]); err != nil {
			return nil, err
		}
		if filled = len(body); filled == size {
			return body, nil
		}
		grown := make([]byte, min(size, 8*filled))
		copy(grown, body)
		body = grown
	}
}
