package statesync

import (
	"maps"
	"time"

	"github.com/shardmint/shardmint/internal/protocol/offence"
	"github.com/shardmint/shardmint/network"
)

// excludeFor is finite, since a hostile committee can make every honest peer's snapshot look corrupt.
const excludeFor = 10 * time.Minute

// reset forgets all that is known of peers, except the blame of earlier runs.
func (j *Joiner) reset() (err error) {
	j.failures, j.refused, j.excludedUntil = map[network.PeerID]int{}, newRefusals(), map[network.PeerID]time.Time{}
	j.blame, err = readBlame(j.Disk, j.BlameFile)
	return err
}

// forgive gives excluded peers another chance, when there is no other way to sync the shard.
func (j *Joiner) forgive() {
	maps.DeleteFunc(j.failures, func(p network.PeerID, _ int) bool {
		return !j.refused.senders[p] && !time.Now().Before(j.excludedUntil[p])
	})
}

// rejectSender excludes a peer for the rest of the sync, as the application has asked.
func (j *Joiner) rejectSender(p network.PeerID, reason string) {
	j.refused.senders[p] = true
	j.drop(p, reason)
}

// drop excludes a peer whether or not it is also banned: it can avoid a ban by claiming another shard.
func (j *Joiner) drop(p network.PeerID, reason string) {
	j.Logger.Warn("dropping a peer that serves a corrupt snapshot", "peer", p, "reason", reason)
	j.failures[p], j.excludedUntil[p] = maxFailures, time.Now().Add(excludeFor)
	offence.Contradiction(j.Host, p, j.Channels.Shard, reason)
}
