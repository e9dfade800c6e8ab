package abciwire

import (
	"strconv"
	"strings"
)

// Method is an ABCI method, by its field number in the Request message. No
// version of ABCI has reused a number, so one list serves them all.
type Method int

// The methods. Exception is no request: it is the answer that reports a failure.
const (
	Exception Method = iota
	Echo
	Flush
	Info
	SetOption
	InitChain
	Query
	BeginBlock
	CheckTx
	DeliverTx
	EndBlock
	Commit
	ListSnapshots
	OfferSnapshot
	LoadSnapshotChunk
	ApplySnapshotChunk
	PrepareProposal
	ProcessProposal
	ExtendVote
	VerifyVoteExtension
	FinalizeBlock
)

var methodNames = [...]string{
	"Exception", "Echo", "Flush", "Info", "SetOption", "InitChain", "Query", "BeginBlock", "CheckTx", "DeliverTx",
	"EndBlock", "Commit", "ListSnapshots", "OfferSnapshot", "LoadSnapshotChunk", "ApplySnapshotChunk",
	"PrepareProposal", "ProcessProposal", "ExtendVote", "VerifyVoteExtension", "FinalizeBlock",
}

func (m Method) String() string {
	if m < 0 || int(m) >= len(methodNames) {
		return "method " + strconv.Itoa(int(m))
	}
	return methodNames[m]
}

const grpcService = "/tendermint.abci.ABCI/"

// GRPCName is the method's full name in gRPC.
func (m Method) GRPCName() string { return grpcService + m.String() }

// MethodOfGRPC is the inverse of GRPCName.
func MethodOfGRPC(name string) (Method, bool) {
	name, found := strings.CutPrefix(name, grpcService)
	for m := Echo; found && m <= FinalizeBlock; m++ {
		if m.String() == name {
			return m, GRPC.Has(m)
		}
	}
	return 0, false
}
