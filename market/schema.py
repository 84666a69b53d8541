"""The market database's migrations, oldest first."""

MIGRATIONS = (
    """
    -- Ended enrolments stay, so that every stored message can be checked against the key of its day.
    CREATE TABLE enrolments (
        number INTEGER PRIMARY KEY,
        home TEXT NOT NULL,
        zone TEXT NOT NULL,
        public_key TEXT NOT NULL,
        rated_kw REAL NOT NULL,
        enrolled_at REAL NOT NULL,
        ended_at REAL
    );
    CREATE UNIQUE INDEX enrolled_homes ON enrolments (home) WHERE ended_at IS NULL;

    CREATE TABLE bids (
        zone TEXT NOT NULL,
        slot_start INTEGER NOT NULL,
        home TEXT NOT NULL,
        payload BLOB NOT NULL,
        enrolment INTEGER NOT NULL REFERENCES enrolments,
        received_at REAL NOT NULL,
        PRIMARY KEY (zone, slot_start, home)
    );

    CREATE TABLE auctions (
        zone TEXT NOT NULL,
        slot_start INTEGER NOT NULL,
        slot_seconds INTEGER NOT NULL,
        closed_at REAL NOT NULL,
        rule TEXT NOT NULL,
        price_cap REAL NOT NULL,
        currency TEXT NOT NULL,
        need_kw REAL NOT NULL,
        bidders INTEGER NOT NULL,
        offered_kw REAL NOT NULL,
        cleared_kw REAL NOT NULL,
        shortfall_kw REAL NOT NULL,
        marginal_price REAL NOT NULL,
        cost REAL NOT NULL,
        gap REAL NOT NULL,
        PRIMARY KEY (zone, slot_start)
    ) WITHOUT ROWID;

    CREATE TABLE awards (
        zone TEXT NOT NULL,
        slot_start INTEGER NOT NULL,
        home TEXT NOT NULL,
        bid_id TEXT NOT NULL,
        kw REAL NOT NULL,
        payment REAL NOT NULL,
        baseline_kw REAL NOT NULL,
        cost REAL NOT NULL,
        PRIMARY KEY (zone, slot_start, home),
        FOREIGN KEY (zone, slot_start) REFERENCES auctions
    ) WITHOUT ROWID;

    CREATE TABLE loads (
        zone TEXT NOT NULL,
        slot_start INTEGER NOT NULL,
        load_kw REAL NOT NULL,
        PRIMARY KEY (zone, slot_start)
    ) WITHOUT ROWID;

    -- The primary key is what makes a second payment impossible. Money is decimal text.
    CREATE TABLE settlements (
        zone TEXT NOT NULL,
        slot_start INTEGER NOT NULL,
        home TEXT NOT NULL,
        awarded_kwh REAL NOT NULL,
        delivered_kwh REAL NOT NULL,
        paid TEXT NOT NULL,
        explanation TEXT NOT NULL,
        report BLOB NOT NULL,
        enrolment INTEGER NOT NULL REFERENCES enrolments,
        settled_at REAL NOT NULL,
        PRIMARY KEY (zone, slot_start, home),
        FOREIGN KEY (zone, slot_start, home) REFERENCES awards
    )
    """,
)
