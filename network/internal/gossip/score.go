package gossip

import (
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
)

// offenceScore is the cost of one offence. All the credit that a peer can earn
// outweighs one offence and not two.
const offenceScore = -10

// scoreParams leaves out the penalty for sharing an IP address, which would
// punish a testnet, and that for delivering little, which would punish a quiet
// topic. Invalid messages count through offences, with those of every other
// protocol, so that a ban and its expiry settle them in one place.
func scoreParams(offences func(peer.ID) int) *pubsub.PeerScoreParams {
	return &pubsub.PeerScoreParams{
		Topics:            make(map[string]*pubsub.TopicScoreParams),
		TopicScoreCap:     15,
		AppSpecificScore:  func(p peer.ID) float64 { return float64(offences(p)) },
		AppSpecificWeight: offenceScore,
		// An overloaded honest peer sometimes fails to send a message that it advertised with IHAVE.
		BehaviourPenaltyWeight:    -0.1,
		BehaviourPenaltyThreshold: 20,
		BehaviourPenaltyDecay:     pubsub.ScoreParameterDecay(time.Minute),
		DecayInterval:             pubsub.DefaultDecayInterval,
		DecayToZero:               pubsub.DefaultDecayToZero,
		RetainScore:               time.Minute,
		SeenMsgTTL:                seenTTL,
	}
}

// scoreThresholds sets the graylist threshold beyond the offences that earn a ban, so that a peer's
// offences keep being counted until it is banned.
func scoreThresholds() *pubsub.PeerScoreThresholds {
	return &pubsub.PeerScoreThresholds{
		GossipThreshold:             3 * offenceScore,
		PublishThreshold:            8 * offenceScore,
		GraylistThreshold:           10 * offenceScore,
		AcceptPXThreshold:           1000, // out of reach: addresses come from discovery alone
		OpportunisticGraftThreshold: 1,
	}
}

// topicScore keeps the peers that deliver first in the mesh.
func topicScore() *pubsub.TopicScoreParams {
	return &pubsub.TopicScoreParams{
		SkipAtomicValidation:         true,
		TopicWeight:                  1,
		TimeInMeshWeight:             0.01,
		TimeInMeshQuantum:            time.Second,
		TimeInMeshCap:                100,
		FirstMessageDeliveriesWeight: 0.1,
		FirstMessageDeliveriesDecay:  pubsub.ScoreParameterDecay(10 * time.Minute),
		FirstMessageDeliveriesCap:    100,
	}
}
