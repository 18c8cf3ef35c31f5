// Package natsbus is a cluster's bus on NATS JetStream. It is the only package that knows NATS.
//
// It uses three ordinary streams, and creates those that are missing:
//
//	NAME-roster   NAME.roster          the latest message only
//	NAME-ledger   NAME.ledger.KEY      the latest of each key, which is in base64url
//	NAME-records  NAME.records.NODE    every record, until it is too old
package natsbus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tandemgw/tandem/internal/cluster"
	"github.com/tandemgw/tandem/internal/settings"
)

const (
	// A server that has gone without a word is left within 1.5 s, which is well inside a lease.
	pingInterval   = 500 * time.Millisecond
	pingsOut       = 2
	connectTimeout = time.Second
	reconnectWait  = 250 * time.Millisecond
	usualReplicas  = 3
	// turnHeader holds the key that the outbox knows a record by.
	turnHeader = "Tandem-Turn"
)

type bus struct {
	cfg                     *settings.Cluster
	roster, ledger, records stream
	reader                  reader

	session atomic.Pointer[session]
	fault   atomic.Pointer[error] // why there is no connection
	tried   chan struct{}
	closed  chan struct{}
}

type session struct {
	conn *nats.Conn
	jetstream.JetStream
}

// A stream is looked up, or created, when it is first used and after any failure.
type stream struct {
	config jetstream.StreamConfig
	mu     sync.Mutex
	handle jetstream.Stream
}

// Open returns at once, and connects in the background for as long as it takes. It returns nil if the settings have no cluster.
func Open(s *settings.Settings) cluster.Bus {
	if s.Cluster == nil {
		return nil
	}
	name := s.Cluster.Name
	b := &bus{cfg: s.Cluster, tried: make(chan struct{}), closed: make(chan struct{})}
	b.roster.config = jetstream.StreamConfig{Name: name + "-roster", Subjects: []string{name + ".roster"}, MaxMsgsPerSubject: 1}
	b.ledger.config = jetstream.StreamConfig{Name: name + "-ledger", Subjects: []string{name + ".ledger.*"}, MaxMsgsPerSubject: 1}
	b.records.config = jetstream.StreamConfig{Name: name + "-records", Subjects: []string{name + ".records.*"}, MaxAge: s.Records.Keep}
	go b.keepConnected()
	return b
}

func (b *bus) Close() { close(b.closed) }

// keepConnected starts over whenever the client has given up, as it does on a file that it cannot read.
func (b *bus) keepConnected() {
	tried := sync.OnceFunc(func() { close(b.tried) })
	for {
		ended := make(chan struct{})
		conn, err := nats.Connect(strings.Join(b.cfg.NATS, ","), append(b.options(), nats.ClosedHandler(func(*nats.Conn) { close(ended) }))...)
		if err == nil {
			js, _ := jetstream.New(conn) // only an option can fail
			b.session.Store(&session{conn, js})
			tried()
			select {
			case <-ended:
			case <-b.closed:
			}
			conn.Close()
		}
		b.blame(conn, err)
		tried()
		select {
		case <-b.closed:
			return
		case <-time.After(reconnectWait):
		}
	}
}

func (b *bus) blame(_ *nats.Conn, err error) {
	if err != nil {
		b.fault.Store(&err)
	}
}

func (b *bus) options() []nats.Option {
	c := b.cfg
	options := []nats.Option{
		nats.Name("tandem " + c.Node), nats.Timeout(connectTimeout), nats.PingInterval(pingInterval), nats.MaxPingsOutstanding(pingsOut),
		nats.MaxReconnects(-1), nats.ReconnectWait(reconnectWait), nats.ReconnectJitter(reconnectWait, reconnectWait), nats.FlusherTimeout(connectTimeout),
		nats.ReconnectBufSize(-1), // a write that has been given up must not be made later
		nats.DisconnectErrHandler(b.blame), nats.ReconnectErrHandler(b.blame),
		nats.ErrorHandler(func(conn *nats.Conn, _ *nats.Subscription, err error) { b.blame(conn, err) }),
		nats.UserInfo(c.User, c.Password), nats.Token(c.Token),
	}
	if c.Credentials != "" {
		options = append(options, nats.UserCredentials(c.Credentials))
	}
	if c.Authority != "" {
		options = append(options, nats.RootCAs(c.Authority))
	}
	if c.Certificate != "" {
		options = append(options, nats.ClientCert(c.Certificate, c.Key))
	}
	return options
}

// use runs f with a stream, and puts its error in the cluster's terms.
func (b *bus) use(ctx context.Context, s *stream, f func(jetstream.JetStream, jetstream.Stream) error) error {
	select {
	case <-b.tried:
	case <-ctx.Done():
	}
	js := b.session.Load()
	if js == nil || !js.conn.IsConnected() {
		if fault := b.fault.Load(); fault != nil {
			return *fault
		}
		return nats.ErrNoServers
	}
	handle, err := b.find(ctx, js, s)
	if err == nil {
		err = f(js, handle)
	}
	if refused, ok := errors.AsType[*jetstream.APIError](err); ok && isConflict(refused.ErrorCode) {
		return cluster.ErrConflict
	}
	if err == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.handle = nil
	if denied := js.conn.LastError(); errors.Is(denied, nats.ErrPermissionViolation) { // which shows only as silence
		err = denied
	}
	return fmt.Errorf("stream %s: %w", s.config.Name, err)
}

func isConflict(code jetstream.ErrorCode) bool {
	const stillBeingWritten = 10164 // a cluster's word for it, while the other write is in flight
	return code == jetstream.JSErrCodeStreamWrongLastSequence || code == stillBeingWritten
}

func (b *bus) find(ctx context.Context, js *session, s *stream) (handle jetstream.Stream, err error) {
	s.mu.Lock()
	handle = s.handle
	s.mu.Unlock()
	if handle != nil {
		return handle, nil
	}
	if handle, err = js.Stream(ctx, s.config.Name); errors.Is(err, jetstream.ErrStreamNotFound) {
		config := s.config
		if config.Replicas = b.cfg.Replicas; js.conn.ConnectedClusterName() != "" {
			config.Replicas = cmp.Or(config.Replicas, usualReplicas)
		}
		handle, err = js.CreateStream(ctx, config)
	}
	if err == nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.handle = handle
	}
	return handle, err
}

// last returns an empty message if the subject has none.
func (b *bus) last(ctx context.Context, s *stream, subject string) (*jetstream.RawStreamMsg, error) {
	last := &jetstream.RawStreamMsg{}
	err := b.use(ctx, s, func(_ jetstream.JetStream, handle jetstream.Stream) error {
		switch m, err := handle.GetLastMsgForSubject(ctx, subject); {
		case err == nil:
			last = m
		case !errors.Is(err, jetstream.ErrMsgNotFound):
			return err
		}
		return nil
	})
	return last, err
}

func (b *bus) publish(ctx context.Context, s *stream, m *nats.Msg, options ...jetstream.PublishOpt) (position uint64, err error) {
	err = b.use(ctx, s, func(js jetstream.JetStream, _ jetstream.Stream) error {
		ack, err := js.PublishMsg(ctx, m, append(options, jetstream.WithRetryAttempts(0))...)
		if err == nil {
			position = ack.Sequence
		}
		return err
	})
	return position, err
}

func (b *bus) Roster(ctx context.Context) ([]byte, uint64, error) {
	m, err := b.last(ctx, &b.roster, b.roster.config.Subjects[0])
	return m.Data, m.Sequence, err
}

func (b *bus) SwapRoster(ctx context.Context, data []byte, revision uint64) error {
	_, err := b.publish(ctx, &b.roster, &nats.Msg{Subject: b.roster.config.Subjects[0], Data: data}, jetstream.WithExpectLastSequencePerSubject(revision))
	return err
}

func (b *bus) recordSubject() string { return b.cfg.Name + ".records." + b.cfg.Node }

func (b *bus) LastRecord(ctx context.Context) (string, uint64, error) {
	m, err := b.last(ctx, &b.records, b.recordSubject())
	return m.Header.Get(turnHeader), m.Sequence, err
}

func (b *bus) Append(ctx context.Context, key string, data []byte, after uint64) (uint64, error) {
	m := &nats.Msg{Subject: b.recordSubject(), Header: nats.Header{turnHeader: {key}}, Data: data}
	return b.publish(ctx, &b.records, m, jetstream.WithExpectLastSequencePerSubject(after))
}
