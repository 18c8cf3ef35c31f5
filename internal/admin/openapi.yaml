openapi: 3.0.3
info:
  title: tandem admin API
  version: "1"
  description: >-
    On loopback, GET needs no token, except under /debug. Anywhere else only /healthz and the console's files are open.
    POST always needs the token. A refusal is plain text that names its cause.
security: [{}, {token: []}]

paths:
  /:
    get:
      operationId: console
      summary: The console
      security: []
      responses:
        '200': {description: OK, content: {text/html: {}}}
        default: {$ref: '#/components/responses/Refusal'}
  /console/{file}:
    get:
      operationId: consoleFile
      summary: One of the console's files
      security: []
      parameters:
        - {name: file, in: path, required: true, schema: {type: string}, description: 'Such as main.js'}
      responses:
        '200': {description: OK, content: {'*/*': {}}}
        default: {$ref: '#/components/responses/Refusal'}
  /healthz:
    get:
      operationId: health
      summary: 200 while calls can be taken, and 503 while starting or draining
      security: []
      responses:
        '200': {description: OK, content: {text/plain: {}}}
        default: {$ref: '#/components/responses/Refusal'}
  /metrics:
    get:
      operationId: metrics
      summary: Metrics for Prometheus
      responses:
        '200': {description: OK, content: {text/plain: {}}}
        default: {$ref: '#/components/responses/Refusal'}
  /debug/pprof/:
    get:
      operationId: profiles
      summary: The list of Go's profiles
      security: [{token: []}]
      responses:
        '200': {description: OK, content: {text/html: {}}}
        default: {$ref: '#/components/responses/Refusal'}
  /debug/pprof/{profile}:
    get:
      operationId: profile
      summary: A profile for go tool pprof
      security: [{token: []}]
      parameters:
        - {name: profile, in: path, required: true, schema: {type: string}, description: 'Such as heap, goroutine, profile or trace'}
        - {name: seconds, in: query, schema: {type: integer}, description: 'How long to record for'}
      responses:
        '200': {description: OK, content: {'*/*': {}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/openapi.yaml:
    get:
      operationId: description
      summary: This description
      responses:
        '200': {description: OK, content: {application/yaml: {}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/status:
    get:
      operationId: status
      summary: What is in use now, the alarms, and counts since the start
      responses:
        '200': {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Status'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/samples:
    get:
      operationId: samples
      summary: A few counters, every five seconds for the last hour
      parameters:
        - $ref: '#/components/parameters/limit'
        - $ref: '#/components/parameters/offset'
      responses:
        '200':
          description: One page
          headers: {X-Total-Count: {$ref: '#/components/headers/Total'}}
          content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Sample'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/causes:
    get:
      operationId: causes
      summary: The Q.850 causes that tandem has names for
      parameters:
        - $ref: '#/components/parameters/limit'
        - $ref: '#/components/parameters/offset'
      responses:
        '200':
          description: One page
          headers: {X-Total-Count: {$ref: '#/components/headers/Total'}}
          content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Cause'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/trace:
    get:
      operationId: trace
      summary: Every message from now on, with secrets masked
      description: Each line has time, protocol, sent, local, remote and data, in base64. The stream ends if its reader falls behind.
      responses:
        '200': {description: OK, content: {application/jsonl: {}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/reload:
    post:
      operationId: reload
      summary: Read the settings again; 422 lists their faults, and then nothing has changed
      security: [{token: []}]
      responses:
        '200': {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Reloaded'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/upgrade:
    post:
      operationId: upgrade
      summary: Have the host replace the plugin under live calls; only from its own machine. The status has the outcome
      security: [{token: []}]
      parameters:
        - {name: path, in: query, required: true, schema: {type: string}}
        - {name: sha256, in: query, required: true, schema: {type: string}}
      responses:
        '200': {description: Asked, content: {application/json: {schema: {$ref: '#/components/schemas/Upgrade'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/drain:
    post:
      operationId: drain
      summary: Refuse all new calls but emergency ones
      security: [{token: []}]
      responses:
        '204': {description: Done}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/resume:
    post:
      operationId: resume
      summary: Take calls again
      security: [{token: []}]
      responses:
        '204': {description: Done}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/lines:
    get:
      operationId: lines
      summary: Lines, in the order of the file
      parameters:
        - {name: search, in: query, schema: {type: string}, description: 'Part of a number, a name or an endpoint'}
        - {name: state, in: query, schema: {$ref: '#/components/schemas/LineState'}, description: 'Only lines in this state'}
        - $ref: '#/components/parameters/limit'
        - $ref: '#/components/parameters/offset'
      responses:
        '200':
          description: One page
          headers: {X-Total-Count: {$ref: '#/components/headers/Total'}}
          content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Line'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/lines/{number}:
    get:
      operationId: line
      summary: All that is known of a line
      parameters:
        - $ref: '#/components/parameters/number'
      responses:
        '200': {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/LineDetail'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/lines/{number}/messages:
    get:
      operationId: lineMessages
      summary: A line's latest messages outside calls
      parameters:
        - $ref: '#/components/parameters/number'
      responses:
        '200': {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Ladder'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/lines/{number}/audit:
    post:
      operationId: auditLine
      summary: Ask a line's MTA about it; a silent one takes about 20 seconds to fail
      security: [{token: []}]
      parameters:
        - $ref: '#/components/parameters/number'
      responses:
        '200': {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Audit'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/lines/{number}/test:
    post:
      operationId: testLine
      summary: Send audio through a network loopback in an idle line's MTA
      security: [{token: []}]
      parameters:
        - $ref: '#/components/parameters/number'
        - {name: seconds, in: query, schema: {type: integer, minimum: 1, maximum: 60, default: 3}, description: 'How long to send for'}
      responses:
        '200': {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/LineTest'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/lines/{number}/reset:
    post:
      operationId: resetLine
      summary: End a line's calls and set it up afresh, unless it is in an emergency call
      security: [{token: []}]
      parameters:
        - $ref: '#/components/parameters/number'
      responses:
        '204': {description: Done}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/lines/{number}/clear:
    post:
      operationId: clearLine
      summary: Undo all that the subscriber has set
      security: [{token: []}]
      parameters:
        - $ref: '#/components/parameters/number'
      responses:
        '204': {description: Done}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/unprovisioned:
    get:
      operationId: unprovisioned
      summary: MTAs that have called in and have no line, the latest first
      parameters:
        - $ref: '#/components/parameters/limit'
        - $ref: '#/components/parameters/offset'
      responses:
        '200':
          description: One page
          headers: {X-Total-Count: {$ref: '#/components/headers/Total'}}
          content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Stranger'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/trunks:
    get:
      operationId: trunks
      summary: Trunks
      parameters:
        - $ref: '#/components/parameters/limit'
        - $ref: '#/components/parameters/offset'
      responses:
        '200':
          description: One page
          headers: {X-Total-Count: {$ref: '#/components/headers/Total'}}
          content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Trunk'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/trunks/{name}/circuits:
    get:
      operationId: circuits
      summary: Every CIC of a trunk, as runs of neighbours in one state
      parameters:
        - $ref: '#/components/parameters/trunk'
        - $ref: '#/components/parameters/limit'
        - $ref: '#/components/parameters/offset'
      responses:
        '200':
          description: One page
          headers: {X-Total-Count: {$ref: '#/components/headers/Total'}}
          content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Circuits'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/trunks/{name}/block:
    post:
      operationId: block
      summary: Take CICs out of use; their calls go on
      security: [{token: []}]
      parameters:
        - $ref: '#/components/parameters/trunk'
        - $ref: '#/components/parameters/cics'
      responses:
        '204': {description: Done}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/trunks/{name}/unblock:
    post:
      operationId: unblock
      summary: Put CICs back in use
      security: [{token: []}]
      parameters:
        - $ref: '#/components/parameters/trunk'
        - $ref: '#/components/parameters/cics'
      responses:
        '204': {description: Done}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/links:
    get:
      operationId: links
      summary: Signalling links
      parameters:
        - $ref: '#/components/parameters/limit'
        - $ref: '#/components/parameters/offset'
      responses:
        '200':
          description: One page
          headers: {X-Total-Count: {$ref: '#/components/headers/Total'}}
          content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Link'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/gateways:
    get:
      operationId: gateways
      summary: Media gateways
      parameters:
        - $ref: '#/components/parameters/limit'
        - $ref: '#/components/parameters/offset'
      responses:
        '200':
          description: One page
          headers: {X-Total-Count: {$ref: '#/components/headers/Total'}}
          content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Gateway'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/nodes:
    get:
      operationId: nodes
      summary: The nodes of the cluster, by name, as this one last saw them. With no cluster there are none
      parameters:
        - $ref: '#/components/parameters/limit'
        - $ref: '#/components/parameters/offset'
      responses:
        '200':
          description: One page
          headers: {X-Total-Count: {$ref: '#/components/headers/Total'}}
          content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Node'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/calls:
    get:
      operationId: calls
      summary: Calls that are up, the oldest first
      parameters:
        - $ref: '#/components/parameters/limit'
        - $ref: '#/components/parameters/offset'
      responses:
        '200':
          description: One page
          headers: {X-Total-Count: {$ref: '#/components/headers/Total'}}
          content: {application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Call'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/calls/{id}:
    get:
      operationId: call
      summary: A call that is up, or its record
      parameters:
        - $ref: '#/components/parameters/id'
      responses:
        '200': {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Call'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/calls/{id}/messages:
    get:
      operationId: callMessages
      summary: A call's messages in every protocol
      parameters:
        - $ref: '#/components/parameters/id'
      responses:
        '200': {description: OK, content: {application/json: {schema: {$ref: '#/components/schemas/Ladder'}}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/calls/{id}/pcap:
    get:
      operationId: pcap
      summary: A call's messages for Wireshark; 404 once they are no longer kept
      parameters:
        - $ref: '#/components/parameters/id'
      responses:
        '200': {description: OK, content: {application/vnd.tcpdump.pcap: {}}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/calls/{id}/hangup:
    post:
      operationId: hangup
      summary: End a call, even an emergency one
      security: [{token: []}]
      parameters:
        - $ref: '#/components/parameters/id'
      responses:
        '204': {description: Done}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/records:
    get:
      operationId: records
      summary: Calls that have ended, the latest to have started first
      parameters:
        - {name: format, in: query, schema: {type: string, enum: [json, jsonl, csv], default: json}, description: 'With no limit, json gives 1,000 records and the others give all'}
        - {name: since, in: query, schema: {type: string}, description: 'An RFC 3339 time, a date in UTC, or an age such as 90m'}
        - {name: until, in: query, schema: {type: string}, description: 'As since; a call that started then is left out'}
        - {name: number, in: query, schema: {type: string}, description: 'Part of the number of either party'}
        - {name: via, in: query, schema: {type: string}, description: 'The name of a trunk, host or line'}
        - {name: cause, in: query, schema: {type: integer, minimum: 1, maximum: 127}, description: 'A Q.850 cause'}
        - {name: answered, in: query, schema: {type: boolean}, description: 'Only the calls that were, or were not'}
        - {name: emergency, in: query, schema: {type: boolean}, description: 'Only emergency calls, or only the others'}
        - $ref: '#/components/parameters/limit'
        - $ref: '#/components/parameters/offset'
      responses:
        '200':
          description: OK
          content:
            application/json: {schema: {type: array, items: {$ref: '#/components/schemas/Call'}}}
            application/jsonl: {}
            text/csv: {}
        default: {$ref: '#/components/responses/Refusal'}

components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  headers:
    Total: {description: The length of the whole list, required: true, schema: {type: integer}}
  responses:
    Refusal:
      description: >-
        400 a wrong parameter; 401 no token, or a wrong one; 403 a wrong Host or Origin, or no token is set;
        404 no such thing; 409 something stands in the way; 422 faults in the settings; 503 the gateway is stopping.
      content: {text/plain: {schema: {type: string}}}
  parameters:
    limit: {name: limit, in: query, schema: {type: integer, minimum: 0}, description: 'At most this many'}
    offset: {name: offset, in: query, schema: {type: integer, minimum: 0}, description: 'Skip this many'}
    number: {name: number, in: path, required: true, schema: {type: string}, description: 'As it is listed, or as it is dialled'}
    trunk: {name: name, in: path, required: true, schema: {type: string}, description: 'A trunk'}
    id: {name: id, in: path, required: true, schema: {type: string}, description: 'A call'}
    cics: {name: cics, in: query, required: true, schema: {type: string}, description: 'One CIC or a range, such as 1-30'}
  schemas:
    LineState: {type: string, enum: [idle, off-hook, ringing, in-call, unknown, unreachable, out-of-service, elsewhere]}
    Status:
      type: object
      required: [ready, draining, started, pid, alarms, lines, calls, terminations, host_streams, busy_cics, trunks_up, goroutines, ended, answered, emergency, talk_seconds, records_lost, records_waiting, records_unpublished, rtp_sent, rtp_offloaded, rtp_unauthentic, rtp_strangers, rtp_malformed, rtp_unsent, ncs_malformed, ncs_refused, ncs_over_rate, trunk_dropped]
      properties:
        ready: {type: boolean}
        draining: {type: boolean}
        started: {type: string, format: date-time}
        pid: {type: integer, description: The plugin's process}
        node: {type: string, description: Its name in its cluster}
        upgrade: {$ref: '#/components/schemas/Upgrade'}
        alarms: {type: array, items: {type: string}}
        lines: {type: object, additionalProperties: {type: integer}, description: 'By state'}
        calls: {type: integer}
        terminations: {type: integer, description: Those open in the relay. Each has two ports}
        host_streams: {type: integer, description: Legs that are attached to the host}
        busy_cics: {type: integer}
        trunks_up: {type: integer}
        goroutines: {type: integer}
        ended: {type: object, additionalProperties: {type: integer}, description: 'Calls that have ended, by Q.850 cause'}
        answered: {type: integer}
        emergency: {type: integer}
        talk_seconds: {type: number}
        records_lost: {type: integer}
        records_waiting: {type: integer, description: "Records that have yet to reach the cluster's stream"}
        records_unpublished: {type: integer, description: Records that will never reach it}
        rtp_sent: {type: integer}
        rtp_offloaded: {type: integer, description: 'Those of rtp_sent that the kernel has relayed'}
        rtp_unauthentic: {type: integer}
        rtp_strangers: {type: integer}
        rtp_malformed: {type: integer}
        rtp_unsent: {type: integer}
        ncs_malformed: {type: integer}
        ncs_refused: {type: integer}
        ncs_over_rate: {type: integer, description: Datagrams over their sender's rate}
        trunk_dropped: {type: integer}
    Sample:
      type: object
      required: [time, calls, ended, answered, rtp_sent]
      properties:
        time: {type: string, format: date-time}
        calls: {type: integer}
        ended: {type: integer}
        answered: {type: integer}
        rtp_sent: {type: integer}
    Cause:
      type: object
      required: [cause, name]
      properties:
        cause: {type: integer}
        name: {type: string}
    Reloaded:
      type: object
      required: [lines, lines_added, lines_removed, trunks]
      properties:
        lines: {type: integer}
        lines_added: {type: integer}
        lines_removed: {type: integer}
        trunks: {type: integer}
        waiting_for_restart: {type: array, items: {type: string}}
        waiting_for_calls: {type: array, items: {type: string}, description: Links that change when they have no calls}
    Upgrade:
      type: object
      required: [id, done]
      properties:
        id: {type: string}
        done: {type: boolean}
        refusal: {type: string, description: Why the old binary is still the one that runs}
    Line:
      type: object
      required: [number, endpoint, name, state]
      properties:
        number: {type: string}
        endpoint: {type: string}
        name: {type: string}
        state: {$ref: '#/components/schemas/LineState'}
        node: {type: string, description: 'The node that serves it, in a cluster'}
    LineDetail:
      type: object
      required: [number, endpoint, name, state, protocol, provisioned_forwarding, forwarding, do_not_disturb, reject_anonymous, message_waiting]
      properties:
        number: {type: string}
        endpoint: {type: string}
        name: {type: string}
        state: {$ref: '#/components/schemas/LineState'}
        node: {type: string, description: 'The node that serves it, in a cluster'}
        fault: {type: string, description: 'Why it is not in service'}
        address: {type: string}
        last_heard: {type: string, format: date-time, description: 'When its MTA last spoke'}
        protocol: {type: string}
        codecs: {type: array, items: {type: string}}
        calls: {type: array, items: {type: string}}
        provisioned_forwarding: {$ref: '#/components/schemas/Forwards'}
        forwarding: {$ref: '#/components/schemas/Forwards'}
        do_not_disturb: {type: boolean}
        reject_anonymous: {type: boolean}
        blocked_callers: {type: array, items: {type: string}}
        message_waiting: {type: boolean}
    Forwards:
      type: object
      properties:
        always: {type: string}
        busy: {type: string}
        no_answer: {type: string}
        unreachable: {type: string}
    Audit:
      type: object
      required: [code, comment, round_trip_ms, event_states, connections, notified_entity, requested_events, signals]
      properties:
        code: {type: integer}
        comment: {type: string}
        round_trip_ms: {type: number}
        event_states: {type: string}
        connections: {type: string}
        notified_entity: {type: string}
        requested_events: {type: string}
        signals: {type: string}
    LineTest:
      type: object
      required: [sent, received, loss_percent, jitter_ms, delay_ms, max_delay_ms]
      properties:
        sent: {type: integer}
        received: {type: integer}
        loss_percent: {type: number}
        jitter_ms: {type: number}
        delay_ms: {type: number, description: 'The mean round trip'}
        max_delay_ms: {type: number}
    Stranger:
      type: object
      required: [domain, address, first_heard]
      properties:
        domain: {type: string}
        address: {type: string}
        first_heard: {type: string, format: date-time, description: 'When it first called in from there'}
    Trunk:
      type: object
      required: [name, up, links, first_cic, last_cic, cics, busy, blocked, resetting, dropped]
      properties:
        name: {type: string}
        up: {type: boolean}
        links: {type: array, items: {type: string}}
        first_cic: {type: integer}
        last_cic: {type: integer}
        cics: {type: integer}
        busy: {type: integer}
        blocked: {type: integer}
        resetting: {type: integer}
        dropped: {type: integer}
    Circuits:
      type: object
      required: [first, last, state]
      properties:
        first: {type: integer}
        last: {type: integer}
        state: {type: string, enum: [idle, busy, resetting, blocked, blocked-by-peer]}
    Link:
      type: object
      required: [name, up, peer, dropped]
      properties:
        name: {type: string}
        up: {type: boolean}
        peer: {type: string}
        dropped: {type: integer}
    Gateway:
      type: object
      required: [name, state, contexts, reduction_percent]
      properties:
        name: {type: string}
        state: {type: string, enum: [away, joining, in-service, draining, cancelled]}
        contexts: {type: integer}
        reduction_percent: {type: integer, description: 'The percentage of new calls that it has asked to be spared'}
    Node:
      type: object
      required: [name, self, state, groups, lines, calls, trunks]
      properties:
        name: {type: string}
        self: {type: boolean}
        state: {type: string, enum: [up, draining, cut-off, silent, dead]}
        entity: {type: string, description: Its notified entity}
        sip: {type: string, description: Where calls are passed to it}
        groups: {type: integer, description: 'Those of the 256 groups of lines that it has under lease'}
        lines: {type: integer, description: The lines that it serves}
        calls: {type: integer}
        trunks: {type: array, items: {type: string}}
        digest: {type: string, description: The same on nodes that have the same lines}
    Call:
      type: object
      required: [id, from, to, in, out, state, started, caller, callee]
      properties:
        id: {type: string}
        from: {type: string}
        from_name: {type: string}
        private: {type: boolean, description: 'The caller withheld their identity'}
        to: {type: string}
        in: {type: string, description: 'Such as host, line 5550100 or trunk london'}
        out: {type: string}
        state: {type: string, enum: [calling, alerting, answered, released]}
        started: {type: string, format: date-time}
        answered: {type: string, format: date-time}
        ended: {type: string, format: date-time}
        seconds: {type: number, description: 'From the answer to the end'}
        cause: {type: integer, description: 'Q.850'}
        ended_by: {type: string, enum: [caller, callee, gateway, operator]}
        fault: {type: string, description: 'The last thing to have gone wrong, on any route'}
        follows: {type: array, items: {type: string}, description: 'The calls that this one took its legs from'}
        emergency: {type: boolean}
        caller: {$ref: '#/components/schemas/Quality'}
        callee: {$ref: '#/components/schemas/Quality'}
    Quality:
      type: object
      required: [codec, sent, received, lost, peer_lost, jitter_ms]
      properties:
        codec: {type: string}
        sent: {type: integer}
        received: {type: integer}
        lost: {type: integer}
        peer_lost: {type: integer}
        jitter_ms: {type: number}
        round_trip_ms: {type: number}
        mos: {type: number}
        offloaded: {type: boolean, description: 'The kernel is relaying what this peer sends'}
        mta: {type: string, description: 'The connection parameters that an MTA has reported'}
    Ladder:
      type: object
      required: [messages, gap]
      properties:
        messages: {type: array, items: {$ref: '#/components/schemas/Message'}}
        gap: {type: boolean, description: 'Some messages were not kept'}
    Message:
      type: object
      required: [protocol, sent, local, remote, summary, text]
      properties:
        time: {type: string, format: date-time}
        protocol: {type: string, enum: [SIP, NCS, BICC, H.248, M3UA, IPBCP]}
        sent: {type: boolean, description: 'By tandem'}
        local: {type: string}
        remote: {type: string}
        summary: {type: string}
        text: {type: string}
        fault: {type: string, description: 'Why it could not be read'}
