package light

import (
	"errors"

	"github.com/shardmint/shardmint/internal/protocol/verify"
	"github.com/shardmint/shardmint/mainthread"
)

// Errors for errors.Is. A call that asks peers returns one only after it has tried the others.
var (
	// ErrBadHeaders means that a peer sent headers that do not verify.
	ErrBadHeaders = mainthread.ErrBadHeaders
	// ErrForged means that a block, a transaction or a proof contradicts a certified header.
	ErrForged = verify.ErrForged
	// ErrOtherKey and ErrOtherHeight mean that a value comes with the proof for another question.
	ErrOtherKey    = verify.ErrOtherKey
	ErrOtherHeight = verify.ErrOtherHeight
	// ErrUnverifiable means that an answer has no proof, or that its header cannot be had. It is
	// also the error for a transaction that no holder knows, since nothing proves its absence.
	ErrUnverifiable = verify.ErrUnverifiable
	// ErrClosed is the error of every call after Close.
	ErrClosed = errors.New("the light client is closed")
)

// Errors for errors.As, as pointers. While one holds, the client answers nothing about its shard.
type (
	// WrongHashError says that the header at the trusted height has another hash.
	WrongHashError = mainthread.WrongHashError
	// ExpiredError says that a shard's newest trusted header is older than the trust period.
	ExpiredError = mainthread.ExpiredError
	// ForkError holds two certified headers for one height.
	ForkError = mainthread.ForkError
)
