GOLANGCI_LINT      := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
PROTOC_GEN_GO      := google.golang.org/protobuf/cmd/protoc-gen-go@v1.36.12
PROTOC_GEN_GO_GRPC := google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2

MODULE := github.com/tandemgw/tandem
TOOLS  := $(CURDIR)/bin/tools
# For tandem version, wherever git can name the commit.
STAMP  := $(shell git rev-parse HEAD >/dev/null 2>&1 && echo -buildvcs=auto)
# Extra flags for go test, such as TESTFLAGS=-race.
TESTFLAGS ?=
# How long make fuzz runs each target.
FUZZTIME ?= 5m

.PHONY: build demo test test-codecs test-portable interop soak bench dist fuzz lint generate api

build:
	CGO_ENABLED=0 go build $(STAMP) -trimpath -o bin/tandem ./cmd/tandem

demo: build
	bin/tandem demo

test:
	go test $(TESTFLAGS) ./...

# The build that also transcodes AMR, AMR-WB and Opus.
test-codecs:
	go vet -tags codecs ./internal/media/...
	go test $(TESTFLAGS) -tags codecs ./internal/media/...

interop:
	@echo "make interop needs these Debian packages: $$(xargs < integration/packages.txt)"
	go test $(TESTFLAGS) -count=1 -tags interop -run Interop -parallel 6 ./integration

soak:
	go test $(TESTFLAGS) -count=1 -tags soak -run Soak -timeout 2h -v ./integration
	go test $(TESTFLAGS) -count=1 ./internal/bridge -run ClusterComesToRest -cluster-seeds 40

# Go fuzzes one target at a time. An input that fails is saved under testdata/fuzz.
fuzz:
	@grep -rHo --include='*_test.go' '^func Fuzz[A-Za-z0-9_]*' . | sort | while IFS=': ' read -r file _ target; do \
		echo "$$target in $${file%/*}"; \
		go test $(TESTFLAGS) -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) "$${file%/*}" || exit 1; \
	done

# Extra flags for make bench, such as BENCHFLAGS="-run relay -rounds 9".
BENCHFLAGS ?=

bench: build
	@echo "make bench needs these Debian packages: $$(xargs < internal/bench/packages.txt)" >&2
	@go run ./internal/bench $(BENCHFLAGS)

ARCHITECTURES ?= amd64 arm64

dist:
	packaging/dist.sh $(ARCHITECTURES)

# The other systems. The portable relay is macOS's, tried here on Linux.
test-portable:
	GOOS=darwin GOARCH=arm64 go vet ./cmd/tandem
	GOOS=windows go build ./plugin/... ./ncs ./ncs/digitmap ./bicc ./bicc/ipbcp ./bicc/bctp ./bicc/h248
	go run -tags portable ./cmd/tandem demo

lint:
	@unformatted=$$(gofmt -l .); [ -z "$$unformatted" ] || { echo "run gofmt on: $$unformatted"; exit 1; }
	go vet -tags interop,soak ./...
	go run $(GOLANGCI_LINT) run

# Needs protoc (Debian's protobuf-compiler).
generate:
	GOBIN=$(TOOLS) go install $(PROTOC_GEN_GO)
	GOBIN=$(TOOLS) go install $(PROTOC_GEN_GO_GRPC)
	PATH="$(TOOLS):$$PATH" protoc --go_out=. --go_opt=module=$(MODULE) \
		--go-grpc_out=. --go-grpc_opt=module=$(MODULE) plugin/gateway.proto

# Adds new names to the lists of what is promised. See docs/compatibility.md.
api:
	TANDEM_ADD_TO_API=1 go test -count=1 -run Promised ./api ./cmd/tandem ./internal/admin ./internal/settings
