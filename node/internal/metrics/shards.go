package metrics

import (
	"strconv"
	"time"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/consensus"
	"github.com/shardmint/shardmint/mainthread"
	"github.com/shardmint/shardmint/shard"
)

func (n Node) readShards(all scrape) {
	headers := n.Main.Headers()
	for index := range n.Chain.Shards() {
		s := all.withShard("shard", index)
		readHeaders(s, headers, index)
		held, ok := n.Shards.Get(index)
		s.flag("shard_held", "1 if the node keeps the shard's blocks and state.", ok)
		if !ok {
			continue
		}
		readLedger(s, held)
		readConsensus(s, held.Consensus())
		for actor, mailbox := range held.Mailboxes() {
			readMailbox(s.with("actor", actor), mailbox)
		}
	}
}

func readHeaders(s scrape, headers *mainthread.Headers, index uint32) {
	height, target := headers.Progress(index)
	tip := headers.Tip(index)
	s.gauge("header_height", "Height of the newest verified header.", float64(height))
	s.gauge("header_time_seconds", "Unix time in the newest verified header.", float64(tip.Time.UnixMilli())/1000)
	s.flag("before_genesis", "1 while the shard has no block and the genesis time has not come.", tip.Certificate == nil && time.Now().Before(tip.Time))
	s.gauge("sync_target_height", "Height to which the node is catching up, by its peers' word.", float64(target))
	s.flag("syncing", "1 while the node is catching up on headers.", headers.Syncing(index))
	s.flag("shard_followed", "0 once the node has stopped following the shard, as after a fork.", headers.Problem(index) == nil)
	if tip.Next != nil {
		s.gauge("committee_members", "Members of the next height's committee.", float64(tip.Next.Size()))
	}
}

func readLedger(s scrape, held *shard.Shard) {
	earliest, executed := held.Progress()
	stats := held.Stats()
	s.flag("shard_healthy", "0 while the shard is halted, paused, joining, behind or being left on this node.", held.Problem() == nil)
	s.gauge("ledger_height", "Height of the last block executed.", float64(executed))
	s.gauge("ledger_earliest_height", "Height of the oldest block kept.", float64(earliest))
	s.counter("txs_executed_total", "Transactions executed, cross-shard messages included.", stats.Txs)
	s.gauge("mempool_txs", "Transactions in the mempool.", float64(stats.MempoolTxs))
	s.gauge("mempool_bytes", "Size of the transactions in the mempool.", float64(stats.MempoolBytes))
	for _, c := range stats.Channels {
		if c.Sent == 0 && c.Read == 0 && c.Waiting == 0 {
			continue // Channels are as many as the square of the shards, and most may never be used.
		}
		s := s.withShard("peer_shard", c.Shard)
		s.counter("crossshard_sent_total", "Messages sent to the peer shard since genesis.", c.Sent)
		s.counter("crossshard_read_total", "Messages read from the peer shard since genesis.", c.Read)
		s.gauge("crossshard_backlog_messages", "Messages sent to the peer shard and not yet acknowledged.", float64(c.BacklogMessages))
		s.gauge("crossshard_backlog_bytes", "Size of the messages not yet acknowledged.", float64(c.BacklogBytes))
		s.gauge("crossshard_waiting_messages", "Messages that the peer shard is known to have sent and that are not yet read.", float64(c.Waiting))
		if c.Delay > 0 {
			s.gauge("crossshard_delay_seconds", "For the message read last, the time from the header that proved it to its commit here.", c.Delay.Seconds())
		}
	}
}

func readConsensus(s scrape, now consensus.Snapshot) {
	stats := now.Stats
	s.gauge("consensus_round", "Round of the height being decided, from 0.", float64(now.Round))
	s.flag("consensus_voting", "1 if the node votes at the height being decided.", now.Voting)
	s.gauge("consensus_missing_members", "Members whose vote for the current step has not arrived.", float64(len(now.Missing)))
	for round, count := range stats.Decided {
		label := strconv.Itoa(round)
		if round == len(stats.Decided)-1 {
			label += "+"
		}
		s.with("round", label).counter("consensus_decided_total", "Heights decided, by the round that decided them.", count)
	}
	for step, t := range map[string]consensus.StepTime{"propose": stats.Propose, "gc1": stats.GC1, "gc2": stats.GC2, "ba": stats.BA} {
		s.with("step", step).summary("consensus_step_seconds", "Time spent waiting for a step's outcome.", t.Count, t.Total)
	}
	s.counter("consensus_missed_votes_total", "Members absent from the certificates that blocks carry.", stats.MissedVotes)
	s.counter("consensus_own_missed_votes_total", "Certificates from which this miner was absent.", stats.OwnMissedVotes)
	s.counter("consensus_signer_refusals_total", "Signatures that the signer refused.", stats.Refusals)
}

func readMailbox(s scrape, mailbox *actors.Ref) {
	s.gauge("mailbox_depth", "Messages that wait for an actor.", float64(mailbox.Depth()))
	s.counter("mailbox_refused_total", "Messages turned away from a full mailbox.", mailbox.Refused())
}
