package coin

import "fmt"

// Codespace comes with every code below.
const Codespace = "coin"

// The codes of refused transactions and queries. The log beside a code gives the details.
const (
	CodeMalformed         uint32 = 1  // the bytes are no transaction, message or query of this application
	CodeWrongShard        uint32 = 2  // the account or the stake is on another shard
	CodeBadSignature      uint32 = 3  // forged, or signed for another chain
	CodeBadAmount         uint32 = 4  // zero, below the minimum deposit, or too large
	CodeLowFee            uint32 = 5  // below the network's minimum
	CodeInsufficientFunds uint32 = 6  // more than the balance, less what pending transactions spend
	CodeNonceUsed         uint32 = 7  // a committed transaction had this nonce
	CodeNoncePending      uint32 = 8  // another pending transaction has this nonce
	CodeNonceGap          uint32 = 9  // too far ahead of the next nonce, or ahead for too long
	CodeBusy              uint32 = 10 // too many transactions are pending; try again
	CodeBadConsent        uint32 = 11 // the miner did not agree to this staker on this chain
	CodeStakeRefused      uint32 = 12 // the miner's stake, or the validator set, cannot take the change
	CodeNoSuchHeight      uint32 = 13 // the state at the queried height is not kept
)

// refusal is why a transaction or a query is not carried out. It is an answer, unlike an error,
// which halts the shard.
type refusal struct {
	code uint32
	log  string
}

func refuse(code uint32, format string, args ...any) *refusal {
	return &refusal{code: code, log: fmt.Sprintf(format, args...)}
}
