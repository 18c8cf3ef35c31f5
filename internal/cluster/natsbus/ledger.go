package natsbus

import (
	"context"
	"encoding/base64"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tandemgw/tandem/internal/cluster"
)

const (
	// fetchBatch is few enough for one event on the gateway's loop.
	fetchBatch = 512
	// consumerLife is how long the server keeps a consumer that is not used.
	consumerLife = 30 * time.Second
)

// A reader is a consumer of the ledger, and is thrown away at the first doubt.
type reader struct {
	mu        sync.Mutex
	consumer  jetstream.Consumer
	at        cluster.Cursor
	delivered uint64
	used      time.Time
}

func (b *bus) ledgerPrefix() string { return b.cfg.Name + ".ledger." }

func (b *bus) Put(ctx context.Context, key string, value []byte) error {
	_, err := b.publish(ctx, &b.ledger, &nats.Msg{Subject: b.ledgerPrefix() + base64.RawURLEncoding.EncodeToString([]byte(key)), Data: value})
	return err
}

// Changes asks the stream where it ends, rather than wait on a consumer, whose loss would look like a quiet spell.
func (b *bus) Changes(ctx context.Context, since cluster.Cursor) (changes []cluster.Change, next cluster.Cursor, err error) {
	r := &b.reader
	r.mu.Lock()
	defer r.mu.Unlock()
	err = b.use(ctx, &b.ledger, func(js jetstream.JetStream, _ jetstream.Stream) error {
		handle, err := js.Stream(ctx, b.ledger.config.Name)
		if err != nil {
			return err
		}
		info := handle.CachedInfo()
		if next = since; !isOf(since, info) {
			next = cluster.Cursor{Epoch: epochOf(info)}
		}
		if info.State.LastSeq <= next.Position {
			return nil
		}
		if err := r.seek(ctx, handle, next); err != nil {
			return err
		}
		if changes, err = r.fetch(b.ledgerPrefix()); err != nil {
			r.consumer = nil
			return err
		}
		if next = r.at; len(changes) > 0 {
			return nil
		}
		// Either the consumer is lost, or the last messages have been deleted.
		state, err := r.consumer.Info(ctx)
		if r.consumer = nil; err == nil && state.NumPending == 0 && state.Delivered.Consumer == r.delivered {
			next.Position = info.State.LastSeq
		}
		return err
	})
	return changes, next, err
}

func epochOf(info *jetstream.StreamInfo) string { return info.Created.UTC().Format(time.RFC3339Nano) }

// isOf is false too if the stream has been put back to an earlier state.
func isOf(c cluster.Cursor, info *jetstream.StreamInfo) bool {
	return c.Epoch == epochOf(info) && c.Position <= info.State.LastSeq
}

func (r *reader) seek(ctx context.Context, handle jetstream.Stream, at cluster.Cursor) (err error) {
	if r.consumer == nil || r.at != at || time.Since(r.used) > consumerLife/2 {
		r.at, r.delivered = at, 0
		r.consumer, err = handle.CreateConsumer(ctx, jetstream.ConsumerConfig{
			DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: at.Position + 1, AckPolicy: jetstream.AckNonePolicy,
			InactiveThreshold: consumerLife, MemoryStorage: true, Replicas: 1,
		})
	}
	r.used = time.Now()
	return err
}

var errGap = errors.New("a change was lost on its way")

func (r *reader) fetch(prefix string) (changes []cluster.Change, err error) {
	batch, err := r.consumer.FetchNoWait(fetchBatch)
	if err != nil {
		return nil, err
	}
	for m := range batch.Messages() {
		meta, unreadable := m.Metadata()
		if r.delivered++; unreadable != nil || meta.Sequence.Consumer != r.delivered {
			err = errGap
			continue
		}
		r.at.Position = meta.Sequence.Stream
		key, _ := base64.RawURLEncoding.DecodeString(strings.TrimPrefix(m.Subject(), prefix)) // a foreign key names nothing
		changes = append(changes, cluster.Change{Key: string(key), Value: m.Data()})
	}
	return changes, errors.Join(err, batch.Error())
}
