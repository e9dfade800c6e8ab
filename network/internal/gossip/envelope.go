package gossip

import (
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"

	pb "github.com/libp2p/go-libp2p-pubsub/pb"
)

// An envelope is a nonce (8 bytes), an audience (16) and the payload.
//
// Gossipsub deduplicates a message for a minute or more, which would suppress retransmissions. The nonce
// makes each publication distinct, and the type recent deduplicates over a shorter window.
type envelope []byte

const (
	nonceBytes    = 8
	envelopeBytes = nonceBytes + len(audience{})
)

// audience is a digest of the set of nodes that a publisher sent a message to. Zero means unspecified.
type audience [16]byte

// digest names a payload within its topic.
type digest [20]byte

func seal(payload []byte) envelope {
	e := make(envelope, envelopeBytes, envelopeBytes+len(payload))
	binary.BigEndian.PutUint64(e, rand.Uint64())
	return append(e, payload...)
}

func (e envelope) wellFormed() bool       { return len(e) >= envelopeBytes }
func (e envelope) payload() []byte        { return e[envelopeBytes:] }
func (e envelope) audience() audience     { return audience(e[nonceBytes:]) }
func (e envelope) setAudience(a audience) { copy(e[nonceBytes:], a[:]) }

func digestOf(payload []byte) digest {
	sum := sha256.Sum256(payload)
	return digest(sum[:])
}

// messageID is the payload's digest and then a digest of the rest. It covers
// the audience, so a copy with a forged one cannot shadow the true copy.
func messageID(m *pb.Message) string {
	split := min(len(m.Data), envelopeBytes)
	payload := digestOf(m.Data[split:])
	rest := sha256.Sum256(append([]byte(m.GetTopic()), m.Data[:split]...))
	return string(payload[:]) + string(rest[:32-len(payload)])
}

func digestIn(messageID string) (d digest) {
	copy(d[:], messageID)
	return d
}
