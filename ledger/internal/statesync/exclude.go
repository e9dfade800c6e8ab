package statesync

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"time"

	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/protocol/offence"
	"github.com/shardmint/shardmint/network"
)

// excludeFor is finite, since a hostile committee can make every honest peer's snapshot look corrupt.
const excludeFor = 10 * time.Minute

// reset forgets all that is known of peers, except those that an earlier run has blamed.
func (j *Joiner) reset() error {
	j.failures, j.refused = map[network.PeerID]int{}, newRefusals()
	j.excludedUntil, j.blamed = map[network.PeerID]time.Time{}, map[network.PeerID]bool{}
	data, err := vfs.ReadFile(j.Disk, j.ExcludeFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for line := range bytes.FieldsSeq(data) {
		var id network.PeerID
		if id.UnmarshalText(line) == nil {
			j.failures[id], j.blamed[id] = maxFailures, true
		}
	}
	return nil
}

// saveBlamed records the blamed peers, so that they are still excluded after the application is reset.
func (j *Joiner) saveBlamed() error {
	var data []byte
	for _, id := range slices.Sorted(maps.Keys(j.blamed)) {
		data = fmt.Appendln(data, id)
	}
	return vfs.WriteAtomic(j.Disk, j.ExcludeFile, data, 0o600)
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
