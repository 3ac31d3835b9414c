"""What a column's name says about it. Each pattern is matched against the name's words, in plain letters."""

import re
import unicodedata


def words_of(name: str) -> str:
    """`antallAnsatte`, `EMPLOYEES_2024` and `Omsättning (tkr)` as lower-case words with blanks between."""
    plain = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[a-zA-Z])(?=[0-9])", " ", plain)
    return " ".join(re.findall(r"[^\W_]+|[%#]", parted.casefold()))


def _any_of(alternatives: str) -> re.Pattern[str]:
    """Whole words, with commas between them. A `*` stands for the rest of a word."""
    pattern = "|".join(each.strip().replace("*", r"\w*") for each in alternatives.split(","))
    return re.compile(rf"(?<!\S)(?:{pattern})(?!\S)")


ID = _any_of(
    "id, ids, uid, uuid, guid, idnr, ident*, key, unitid, siret, siren, ein, duns, lei, cik, abn, uen, "
    "cnpj, cif, nif, nip, regon, ico, kvk*, cvr*, cfar*, orgn*, org nr, org no, organi*nummer, y tunnus, "
    "ruref, luref, entref, urn, crn, isin, symbol, ticker"
)
SERIAL = _any_of(
    "code, codes, cd, kod, kode, codigo, codice, cod, number, no, nr, num, nbr, *nummer, numero, ref*, #"
)
COUNT = re.compile(r"(?<!\S)(?:number|no|nr|num|numero|#) (?:of|de|di) |^(?:nbr|num) ")
UNIT = _any_of(
    "unit*, establishment*, etablissement, estab, siret, facility, plant, site, location, outlet, mine, "
    "cfar*, luref"
)
OTHER_PARTY = _any_of(
    "parent, owner*, group, previous, prev, old, former, predecessor, successor, lender, contact, agent, "
    "row, record, object, objectid, fid, index, rank*, line, sequence, seq"
)
NAME = _any_of("name, names, *name, navn, namn, naam, nom, nombre, nome, company, firm, firma, business")
PLACE_OR_TIME = _any_of(
    "zip*, post code, postcode, postal*, postn*, plz, cep, cedex, fips, *phone*, tel, telefon*, fax, "
    "mobil*, lat, latitude, lon, lng, long, longitude, easting, northing, coord*, date*, *dato, "
    "*datum, fecha, time*, url, website, email, mail, address*, *adresse, street"
)
YEAR = _any_of("year, yr, annee, jahr, ano, anno, ar, aar, period, month, founded, established")
NOT_AN_AMOUNT = _any_of(
    "%, percent*, pct, rate, ratio, per, margin, change, growth, diff*, rank*, score, rating, age, price, "
    "median, quartile, prn, random, term"
)
CLASS = _any_of(
    "class*, *klass*, band*, tranche*, range, bracket, categor*, *kategori*, group*, *gruppe, *grupp, type"
)
PART = _any_of(
    "men, women, male, female, part time, other, previous, prev, prior, estimated, taxable, initial"
)
TOTAL = _any_of("total*, tot, all, gesamt, insgesamt")
SIZES = {
    3.0: _any_of(
        "size, mos, employee*, employment, employed, emp, empl, emps, staff, fte, ftes, headcount, jobs, "
        "workers, workforce, personnel, *ansatte, *anstallda, *beschaftigte*, mitarbeiter*, effectif*, "
        "salaries, empleados, ocupados, addetti, dipendenti, werknemers, werkzame, henkilosto*"
    ),
    2.6: _any_of(
        "turnover, revenue*, sales, receipts, *omsattning, omsetning, omsaetning, umsatz*, omzet, "
        "chiffre, fatturato, ventas, facturacion, liikevaihto"
    ),
    2.0: _any_of(
        "capacity, production, output, emissions, assets, asset, population, pop, income, payroll, wages, "
        "cap, capitali*, expenditure*, share, weight, enrol*, beds, generation, shipments, exports, "
        "deposits"
    ),
    1.2: _any_of(
        "amount, amt, value, volume, hours, area, acres, hectares, quantity, tons, tonnes, count, total*"
    ),
}
STRATA = {
    4.0: _any_of("strat*"),
    3.0: _any_of(
        "industr*, nace*, naics*, isic, sic*, sni*, sbi, naf, ape, cnae, ateco, anzsic, wz*, ntee, "
        "sector*, sektor*, activit*, actividad, bransch*, branche, n*ringskode"
    ),
    2.0: CLASS,
    1.5: _any_of(
        "region*, state, province, county, country, district, canton, departement, fylke, lan, item, fuel"
    ),
}
PRODUCT_LEVEL = _any_of(
    "division, group*, class*, subclass, item*, product*, commodity, coicop*, cpa*, category, level"
)
