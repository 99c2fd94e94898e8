# `make install`, `make uninstall` and `make deb`; docs/install.md describes them.

PREFIX ?= /usr/local
LIB_FOLDER ?= lib
VERSION := $(shell sed -n 's/^.define TAILOPT_VERSION "\(.*\)"/\1/p' core/tailopt.h)
DEB_FOLDER ?= $(BUILD)
# The project has no address, and a domain that is reserved for saying so stands in for one.
DEB_MAINTAINER ?= tailopt maintainers <maintainers@tailopt.invalid>

# Each entry is SOURCE:FOLDER, with the folder under the prefix. A source that ends in .in loses
# that ending, and has its @NAMES@ filled in.
into = $(addsuffix :$(1),$(2))
tree = $(foreach file,$(sort $(shell find $(1) -type f -not -name '*.pyc')),$(file):$(2)$(dir $(file:$(1)%=%)))
INSTALLED = \
	$(call into,bin,$(addprefix $(BUILD)/,tailoptd tailopt tailopt-shell)) \
	$(BUILD)/libtailopt.a:$(LIB_FOLDER) core/tailopt.h:include \
	deploy/tailopt.pc.in:$(LIB_FOLDER)/pkgconfig deploy/tailoptd.service.in:lib/systemd/system \
	$(call into,share/man/man1,$(wildcard deploy/man/*.in)) \
	$(call into,share/tailopt,$(wildcard schema/*.json) deploy/slurm/workers.sbatch) \
	$(call tree,schema/examples,share/tailopt/examples) $(call tree,docs,share/doc/tailopt)
FILL_IN = sed -e 's|@PREFIX@|$(PREFIX)|g; s|@VERSION@|$(VERSION)|g; s|@LIBS@|$(CORE_LIBS)|g' \
	-e 's|@LIB_FOLDER@|$(LIB_FOLDER)|g'

# Runs a command for each entry, with its $$source and its $$target.
each_installed = set -e; for entry in $(INSTALLED); do source=$${entry%%:*}; \
	name=$${source\#\#*/}; target="$(DESTDIR)$(PREFIX)/$${entry\#\#*:}/$${name%.in}"; $(1); done

.PHONY: install uninstall deb
install: all
	@case '$(PREFIX)' in /*) ;; *) echo 'PREFIX must be an absolute path' >&2; exit 2;; esac
	@$(call each_installed,case $$source in \
		(*.in) $(FILL_IN) $$source | install -D -m 644 /dev/stdin "$$target";; \
		(*) install -D -m $$(test -x $$source && echo 755 || echo 644) $$source "$$target";; esac)
	@echo 'Installed tailopt $(VERSION) in $(DESTDIR)$(PREFIX)'

uninstall:
	@$(call each_installed,rm -f "$$target")
	@for folder in share/tailopt share/doc/tailopt; do folder="$(DESTDIR)$(PREFIX)/$$folder"; \
		test ! -d "$$folder" || find "$$folder" -type d -empty -delete; done

DEB_STAGE = $(abspath $(DEB_FOLDER))/deb-stage
deb: all
	@rm -rf '$(DEB_STAGE)'
	@$(MAKE) -s install PREFIX=/usr LIB_FOLDER=lib/$$(dpkg-architecture -qDEB_HOST_MULTIARCH) \
		DESTDIR='$(DEB_STAGE)/debian/tailopt' >/dev/null
	@deploy/debian/package '$(DEB_STAGE)' '$(VERSION)' '$(DEB_MAINTAINER)' '$(DEB_FOLDER)'
	@rm -rf '$(DEB_STAGE)'
