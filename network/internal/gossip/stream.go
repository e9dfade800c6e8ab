package gossip

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"

	"github.com/libp2p/go-libp2p/core/host"
	p2p "github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"golang.org/x/time/rate"
	"google.golang.org/protobuf/encoding/protowire"
)

const (
	// maxFieldsPerFrame keeps a frame of empty messages from taking a hundred
	// times its size once decoded.
	maxFieldsPerFrame = 2048
	// partsPerSecond is the pace at which one peer is read, counting frames and
	// their fields, so a message is two parts. It bounds gossipsub's caches of
	// message IDs, which have a lifetime but no size.
	partsPerSecond = 10000

	// Field numbers in gossipsub's RPC and Message.
	publishField = 2
	topicField   = 4
)

var errMalformedFrame = errors.New("malformed gossip frame")

// guardedHost is the host as gossipsub sees it: it cannot dial, and its
// streams enforce the limits that gossipsub has no option for.
type guardedHost struct {
	host.Host
	router *Router
}

func (h guardedHost) Connect(context.Context, peer.AddrInfo) error { return p2p.ErrNoConn }

func (h guardedHost) NewStream(ctx context.Context, p peer.ID, protocols ...protocol.ID) (p2p.Stream, error) {
	stream, err := h.Host.NewStream(p2p.WithNoDial(ctx, "gossip"), p, protocols...)
	if err != nil {
		return nil, err
	}
	return outStream{stream, h.router}, nil
}

func (h guardedHost) SetStreamHandler(id protocol.ID, handle p2p.StreamHandler) {
	r := h.router
	h.Host.SetStreamHandler(id, func(stream p2p.Stream) {
		pace := rate.NewLimiter(partsPerSecond, 2*partsPerSecond)
		frames := &frameReader{
			src:     bufio.NewReader(stream),
			limit:   func() uint64 { return uint64(r.largest.Load()) + frameSlack },
			pace:    func() error { return pace.Wait(r.ctx) },
			skipped: func() { r.drops.add(unknownTopic, causeTooLarge) },
		}
		handle(inStream{stream, frames})
		if frames.malformed {
			r.cfg.Penalize(stream.Conn().RemotePeer(), errMalformedFrame.Error())
		}
		// Gossipsub forgets a peer's topics with its stream.
		_ = stream.Conn().Close()
	})
}

// outStream drops the oldest messages for a peer that is too far behind.
type outStream struct {
	p2p.Stream
	router *Router
}

// Write is given one whole frame a call.
func (s outStream) Write(frame []byte) (int, error) {
	if s.router.links.addBacklog(s.Conn().RemotePeer(), 0) > s.router.backlogLimit() {
		if topic, ok := topicOfFrame(frame); ok {
			s.router.drops.add(topic, causeSlowPeer)
			return len(frame), nil
		}
	}
	return s.Stream.Write(frame)
}

// topicOfFrame returns the topic of a frame's first message, if it has one.
// Gossipsub never puts messages and subscriptions in one frame.
func topicOfFrame(frame []byte) (string, bool) {
	rpc, _ := protowire.ConsumeBytes(frame)
	topic := field(field(rpc, publishField), topicField)
	return string(topic), topic != nil
}

func field(message []byte, want protowire.Number) []byte {
	for {
		number, kind, n := protowire.ConsumeTag(message)
		if n < 0 || kind != protowire.BytesType {
			return nil
		}
		value, m := protowire.ConsumeBytes(message[n:])
		if m < 0 || number == want {
			return value
		}
		message = message[n+m:]
	}
}

type inStream struct {
	p2p.Stream
	frames *frameReader
}

func (s inStream) Read(b []byte) (int, error) { return s.frames.Read(b) }

// frameReader passes gossipsub's length-prefixed frames through unchanged. It
// skips those over the limit unread, and follows the top-level fields of the
// others to count and pace them.
type frameReader struct {
	src     *bufio.Reader
	limit   func() uint64
	pace    func() error
	skipped func()

	prefix    []byte // read from src and not yet passed on
	scratch   [2 * binary.MaxVarintLen64]byte
	frameLeft uint64 // bytes of the frame after the current field
	fieldLeft uint64
	fields    int
	malformed bool
}

func (f *frameReader) Read(b []byte) (int, error) {
	for len(f.prefix) == 0 && f.fieldLeft == 0 {
		next := f.nextField
		if f.frameLeft == 0 {
			next = f.nextFrame
		}
		if err := errors.Join(f.pace(), next()); err != nil {
			f.malformed = errors.Is(err, errMalformedFrame)
			return 0, err
		}
	}
	if len(f.prefix) > 0 {
		n := copy(b, f.prefix)
		f.prefix = f.prefix[n:]
		return n, nil
	}
	n, err := f.src.Read(b[:min(uint64(len(b)), f.fieldLeft)])
	f.fieldLeft -= uint64(n)
	return n, err
}

func (f *frameReader) nextFrame() error {
	f.prefix = f.scratch[:0]
	size, err := f.varint()
	switch {
	case err != nil:
		return err
	case size > MaxMessageBytes+frameSlack:
		return errMalformedFrame
	case size > f.limit():
		// This is not penalized: an honest peer may bundle the messages that we asked for.
		f.prefix = nil
		f.skipped()
		_, err = io.CopyN(io.Discard, f.src, int64(size))
		return err
	}
	f.frameLeft, f.fields = size, 0
	return nil
}

func (f *frameReader) nextField() error {
	f.prefix = f.scratch[:0]
	tag, err := f.varint()
	if err != nil {
		return err
	}
	if _, kind := protowire.DecodeTag(tag); kind != protowire.BytesType {
		return errMalformedFrame
	}
	size, err := f.varint()
	if err != nil {
		return err
	}
	head := uint64(len(f.prefix))
	if f.fields++; f.fields > maxFieldsPerFrame || head > f.frameLeft || size > f.frameLeft-head {
		return errMalformedFrame
	}
	f.frameLeft -= head + size
	f.fieldLeft = size
	return nil
}

// varint reads a number and adds its bytes to the prefix.
func (f *frameReader) varint() (uint64, error) {
	var value uint64
	for shift := 0; shift < 63; shift += 7 {
		b, err := f.src.ReadByte()
		if err != nil {
			return 0, err
		}
		f.prefix = append(f.prefix, b)
		if value |= uint64(b&0x7f) << shift; b < 0x80 {
			return value, nil
		}
	}
	return 0, errMalformedFrame
}
